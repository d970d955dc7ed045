import { createHash } from 'node:crypto';

/**
 * Every change to a stream's keys, as docs/http.md describes them. Each action is atomic, and is harmless if it
 * is repeated. It answers with the stream's state afterwards, by which the caller sees whether it took effect.
 *
 * A Redis that is out of memory refuses a script only if its first write could take more. So `append` starts
 * with one that does, and all that has to work even then starts with one that does not.
 */
export const SCRIPT: string = `
local meta, data, abort = KEYS[1], KEYS[2], KEYS[3]
local action, id = ARGV[1], ARGV[2]

if action == 'wake' then
  redis.call('DEL', KEYS[1])
  redis.call('XADD', KEYS[1], ARGV[2], 'wake', '')
  return redis.call('PEXPIRE', KEYS[1], ARGV[3])
end

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function after(ms) return string.format('%.0f', now + ms) end
local function typeOf(key) return redis.call('TYPE', key).ok end

if redis.call('EXISTS', meta, data, abort) == 0 then
  if action ~= 'create' then return {'missing'} end
  redis.call('HSET', meta, 'version', '1', 'id', id, 'state', 'live', 'length', '0', 'lease', ARGV[3],
    'ttl', ARGV[4], 'deadline', after(ARGV[3]))
end

if typeOf(meta) ~= 'hash' then return {'damaged'} end
local version, owner, state, length, lease, ttl, deadline, failure = unpack(
  redis.call('HMGET', meta, 'version', 'id', 'state', 'length', 'lease', 'ttl', 'deadline', 'error'))
if tonumber(version) and version ~= '1' then return {'version', version} end
if not (version and owner and state and tonumber(length) and tonumber(lease) and tonumber(ttl)
    and tonumber(deadline)) then return {'damaged'} end
local live = state == 'live'
if typeOf(data) ~= (live and length == '0' and 'none' or 'stream') then return {'damaged'} end
if live and typeOf(abort) ~= 'none' then return {'damaged'} end

local function keep()
  for _, key in ipairs(KEYS) do redis.call('PEXPIREAT', key, after(ttl)) end
end

local function renew()
  keep()
  redis.call('HSET', meta, 'length', length, 'deadline', after(lease))
end

local function finish(outcome, reason)
  keep()
  redis.call('XADD', data, length .. '-1', 'id', owner, outcome, reason)
  if outcome == 'aborted' then redis.call('XADD', abort, '0-1', 'id', owner) end
  redis.call('HSET', meta, 'state', outcome, 'error', reason)
  state, failure = outcome, reason
  keep()
end

if live and action == 'look' and now > tonumber(deadline) then
  finish('lapsed', '')
elseif live and action == 'abort' then
  finish('aborted', ARGV[3])
elseif live and id == owner then
  if action == 'create' or action == 'renew' then
    renew()
  elseif action == 'append' and ARGV[3] == length then
    for i = 4, #ARGV, 2 do
      length = ARGV[i]
      redis.call('XADD', data, length .. '-0', 'id', owner, 'bytes', ARGV[i + 1])
    end
    renew()
  elseif action == 'end' and ARGV[3] == length then
    finish('ended', '')
  elseif action == 'fail' then
    finish('failed', ARGV[3])
  end
end
return {state, owner, length, lease, failure or ''}
`;

export const SCRIPT_SHA: string = createHash('sha1').update(SCRIPT).digest('hex');
