import { nodeCrypto } from '../builtins.js';
import { FAILOVER_MS } from './transport/router.js';

/** A write of up to this many bytes travels in its message, which saves each reading process a round trip. */
const MESSAGE_BYTES = 16 * 1024;

/**
 * Every change to a stream's keys, as docs/redis.md describes them. Each action is atomic, and is harmless if it
 * is repeated. It answers with the stream's state afterwards, by which the caller sees whether it took effect.
 *
 * A Redis that is out of memory refuses a script only if its first write could take more. So `append` starts
 * with one that does, and all that has to work even then starts with one that does not.
 */
export const SCRIPT: string = `
local meta, data, abort, tombstone = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local action, id = ARGV[1], ARGV[2]

-- Redis does not always say which command of a script it has refused.
local refused
local function call(name, ...)
  local reply = redis.pcall(name, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  refused = string.gsub(reply.err, '^@user_script: %d+: %-?', '')
  if not string.find(refused, '^%u%u') then refused = 'ERR ' .. refused end
  refused = refused .. ', for ' .. name .. ' in the script'
  error(refused)
end

local function run()
  local time = call('TIME')
  local now = time[1] * 1000 + math.floor(time[2] / 1000)
  local function whole(number) return string.format('%.0f', number) end
  local function typeOf(key) return call('TYPE', key).ok end

  if action == 'wake' then
    call('DEL', KEYS[1])
    call('XADD', KEYS[1], ARGV[2], 'wake', '')
    return call('PEXPIREAT', KEYS[1], whole(now + ARGV[3]))
  end

  local version, owner, state, length, lease, ttl, deadline, failure, notify, overdue

  local function load()
    if typeOf(meta) ~= 'hash' then return false end
    version, owner, state, length, lease, ttl, deadline, failure, notify, overdue = unpack(call('HMGET', meta,
      'version', 'id', 'state', 'length', 'lease', 'ttl', 'deadline', 'error', 'notify', 'overdue'))
    if not (version == '1' and owner and length and string.find(length, '^%d+$') and (tonumber(lease) or 0) >= 1
      and tonumber(ttl) and tonumber(deadline)) then return false end
    if notify and notify ~= '' and notify ~= 'PUBLISH' and notify ~= 'SPUBLISH' then return false end
    if state == 'live' then return typeOf(data) == (length == '0' and 'none' or 'stream') and typeOf(abort) == 'none' end
    return (state == 'ended' or state == 'failed' or state == 'aborted' or state == 'lapsed') and typeOf(data) == 'stream'
  end

  -- False if the ACL forbids it. From Redis 7, a new user has no channels.
  local function publish(key, kind, value)
    if not notify or notify == '' then return false end
    return type(redis.pcall(notify, key .. ':' .. owner, length .. ' ' .. kind .. '\\n' .. value)) == 'number'
  end

  local function keepUntil(expiry)
    for i = 1, 3 do call('PEXPIREAT', KEYS[i], whole(expiry)) end
  end

  local function grace() return math.min(math.max(tonumber(lease), 500), 2000) end

  -- An outage may begin just before a renewal is due, so the lease counts from then. However short ttl is, the
  -- keys last until a reader has seen the lease lapse.
  local function renew()
    local interval = math.ceil(lease / 3)
    deadline = whole(now + interval + lease)
    keepUntil(math.max(now + ttl, deadline + interval + grace()))
    call('HSET', meta, 'length', length, 'deadline', deadline)
  end

  local function finish(outcome, reason)
    keepUntil(now + ttl + 1000)
    call('XADD', data, length .. '-1', 'id', owner, outcome, reason)
    if outcome == 'aborted' then call('XADD', abort, '0-1', 'id', owner) end
    call('HSET', meta, 'state', outcome, 'error', reason)
    state, failure = outcome, reason
    keepUntil(now + ttl)
    publish(data, outcome, reason)
    if outcome == 'aborted' then publish(abort, outcome, reason) end
  end

  local exists = call('EXISTS', meta, data, abort) > 0
  local sound = exists and load()
  if owner ~= id and id ~= '' and action ~= 'delete' and typeOf(tombstone) == 'hash' then
    local reason = call('HMGET', tombstone, 'error')[1]
    if action == 'fail' then call('DEL', tombstone) end
    return {'aborted', id, '0', '1', reason}
  end

  if not exists then
    if action ~= 'create' then return {'missing'} end
    owner, state, length, lease, ttl = id, 'live', '0', ARGV[3], ARGV[4]
    -- Redis 6.2 has no sharded channels, nor this constant.
    notify = ARGV[5] == 'cluster' and redis.REDIS_VERSION_NUM and 'SPUBLISH' or 'PUBLISH'
    -- This finds out what the ACL allows, before anything is stored.
    if not publish(data, 'bytes', '') then notify = '' end
    call('HSET', meta, 'version', '1', 'id', id, 'state', state, 'lease', lease, 'ttl', ttl, 'notify', notify)
  elseif tonumber(version) and version ~= '1' then
    return {'version', version}
  elseif not sound then
    if action ~= 'delete' then return {'damaged'} end
    call('DEL', meta, data, abort)
    return {'missing'}
  end

  local live = state == 'live'
  if action == 'delete' and id == owner then
    call('DEL', meta, data, abort)
    -- A publisher that has not heard yet has to stop its source, and must not take this for a failover's loss.
    local forgotten = deadline + ${2 * FAILOVER_MS}
    if notify and state == 'aborted' and forgotten > now then
      call('HSET', tombstone, 'error', failure)
      call('PEXPIREAT', tombstone, whole(forgotten))
    end
    return {'missing'}
  elseif live and action == 'look' and now > tonumber(deadline) then
    -- After an outage, a reader may get through before the publisher does. So the first to find the lease over
    -- only starts a short grace period, unless any publisher would have given up by now.
    if overdue == deadline or now - deadline > lease + ${2 * FAILOVER_MS} then
      finish('lapsed', '')
    else
      keepUntil(now + grace() + ttl)
      deadline = whole(now + grace())
      overdue = deadline
      call('HSET', meta, 'deadline', deadline, 'overdue', overdue)
    end
  elseif live and action == 'abort' then
    finish('aborted', ARGV[3])
  elseif live and id == owner then
    if action == 'create' or action == 'renew' then
      renew()
    elseif action == 'append' and ARGV[3] == length then
      for i = 4, #ARGV, 2 do
        length = ARGV[i]
        call('XADD', data, length .. '-0', 'id', owner, 'bytes', ARGV[i + 1])
      end
      renew()
      publish(data, 'bytes', #ARGV == 5 and #ARGV[5] <= ${MESSAGE_BYTES} and ARGV[5] or '')
    elseif action == 'end' and ARGV[3] == length then
      finish('ended', '')
    elseif action == 'fail' and (ARGV[3] == length or ARGV[3] == '') then
      finish('failed', ARGV[4])
    end
  elseif state == 'aborted' and action == 'fail' and id == owner then
    -- The publisher has heard, so a delete need leave no tombstone.
    keepUntil(now + ttl)
    call('HSET', meta, 'deadline', '0')
  end

  local oldest = '0'
  if action == 'look' and ARGV[3] == 'oldest' then
    local first = call('XRANGE', data, '-', '+', 'COUNT', '1')[1]
    local size = first and first[2][3] == 'bytes' and #first[2][4] or 0
    oldest = first and whole(string.match(first[1], '^%d+') - size) or length
  end
  return {state, owner, length, lease, failure or '', notify or '', overdue == deadline and '1' or '0', oldest}
end

local ok, reply = pcall(run)
if ok then return reply end
return redis.error_reply(refused or 'ERR ' .. tostring(type(reply) == 'table' and reply.err or reply))
`;

let sha: string | undefined;

export function scriptSha(): string {
  sha ??= nodeCrypto().createHash('sha1').update(SCRIPT).digest('hex');
  return sha;
}
