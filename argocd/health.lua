-- Argo CD gives configured scripts neither `string` nor `math`.
local status = obj.status or {}
local conditions = {}
for _, condition in ipairs(status.conditions or {}) do
  conditions[condition.type] = condition
end

if obj.spec and obj.spec.suspend then
  return { status = "Suspended", message = "spec.suspend is set" }
end
if status.observedGeneration ~= obj.metadata.generation or not conditions.Ready then
  return { status = "Progressing", message = "Waiting for the operator" }
end
local ready = conditions.Ready
if ready.status == "True" then
  return { status = "Healthy", message = ready.message }
end
local stalled = conditions.Stalled and conditions.Stalled.status == "True"
return {
  status = stalled and "Degraded" or "Progressing",
  message = ready.reason .. ": " .. ready.message,
}
