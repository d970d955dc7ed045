import { Catcher } from 'bytecatcher';

console.log(await Catcher.from(['a', 'b']).cursor().text());
