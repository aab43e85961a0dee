-- Make several writes as one, if the state is still what the caller saw.
-- KEYS[1] is the state hash. ARGV[1] is a plan in JSON. A number among a command's arguments
-- stands for that entry of ARGV, so that a long value need not pass through JSON.
-- Returns 1 if written, 0 if the state has moved on, and -1 if it is gone.
--
-- A write of sets or long strings calls this twice, as guarded_write.py explains. The first call
-- has plan.lend.
local plan = cjson.decode(ARGV[1])
local function state(field)
  return redis.call('HGET', KEYS[1], field) or ''
end

local function verdict()
  if state('id') ~= plan.id then
    return -1
  end
  for field, seen in pairs(plan.expect) do
    if state(field) ~= seen then
      return 0
    end
  end
  -- A field's first number is an offset or a time, which only a failover takes back.
  for field, least in pairs(plan.at_least) do
    if tonumber(string.match(state(field), '%d+') or 0) < least then
      return 0
    end
  end
  if plan.unsealed and (tonumber(state('sealed')) or 0) >= plan.unsealed then
    return 0
  end
  return 1
end

local outcome = verdict()
for key, lent in pairs(plan.lent) do
  local from, to = lent, key
  if plan.lend then
    from, to = key, lent
  end
  if outcome < 1 then
    redis.call('UNLINK', lent)
  elseif redis.call('EXISTS', from) == 1 then
    redis.call('RENAME', from, to)
  end
end
if outcome < 1 or plan.lend then
  return outcome
end

for _, command in ipairs(plan.commands) do
  for place, argument in ipairs(command) do
    command[place] = type(argument) == 'number' and ARGV[argument] or argument
  end
  redis.call(unpack(command))
end
return 1
