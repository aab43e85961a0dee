-- Make several writes as one, if the state is still what the caller saw.
-- KEYS[1] is the state hash. ARGV[1] is a plan in JSON. Then come the members, end to end, for
-- each of plan.sets in turn, and then the value of each of plan.strings.
-- Returns 1 if written, 0 if the state has moved on, and -1 if it is gone.
local plan = cjson.decode(ARGV[1])
local function state(field)
  return redis.call('HGET', KEYS[1], field) or ''
end

if state('id') ~= plan.id then
  return -1
end
for field, seen in pairs(plan.expect) do
  if state(field) ~= seen then
    return 0
  end
end
if plan.unsealed and (tonumber(state('sealed')) or 0) >= plan.unsealed then
  return 0
end

-- struct.unpack cuts members out far faster than a loop here would. It also returns where it ended.
local size, most = plan.member_bytes, 200
local member = 'c' .. size
local full = string.rep(member, most)
for number, key in ipairs(plan.sets) do
  local packed = ARGV[number + 1]
  for first = 1, #packed, size * most do
    local count = math.min(most, (#packed - first + 1) / size)
    local form = count == most and full or string.rep(member, count)
    redis.call('SADD', key, unpack({struct.unpack(form, packed, first)}, 1, count))
  end
end
for number, key in ipairs(plan.strings) do
  redis.call('SET', key, ARGV[#plan.sets + number + 1])
end
for _, command in ipairs(plan.commands) do
  redis.call(unpack(command))
end
return 1
