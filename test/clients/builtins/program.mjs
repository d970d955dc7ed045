import { Catcher } from 'bytecatcher';
import { respond } from 'bytecatcher/http';
import { Latest } from 'bytecatcher/latest';
import { checkChunking } from 'bytecatcher/replay';
import { useAll } from './uses.cjs';

useAll({ Catcher, Latest, checkChunking, respond });
