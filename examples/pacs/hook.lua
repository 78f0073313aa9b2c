local function runBridge(studyId)
  -- The bridge calls Orthanc, so Orthanc must not wait for it. The lock lets one bridge run at a time.
  os.execute('flock bridge.lock .venv/bin/python bridge.py ' .. studyId .. ' &')
end

-- Orthanc calls this when a study has received nothing for StableAge seconds, so the order of arrival does not matter.
function OnStableStudy(studyId)
  runBridge(studyId)
end

-- Orthanc does not say which study a deleted instance was in, so each segmentation's study is noted in a file.
function OnStoredInstance(instanceId, tags)
  if tags.Modality == 'SEG' then
    local study = ParseJson(RestApiGet('/instances/' .. instanceId .. '/study'))
    local note = io.open('storage/study-of-' .. instanceId, 'w')
    note:write(study.ID)
    note:close()
  end
end

function OnDeletedInstance(instanceId)
  local path = 'storage/study-of-' .. instanceId
  local note = io.open(path)
  if not note then
    return
  end
  local studyId = note:read()
  note:close()
  -- A file that is sent again also counts as deleted, but it still exists.
  if not RestApiGet('/instances/' .. instanceId) then
    os.remove(path)
    if RestApiGet('/studies/' .. studyId) then
      runBridge(studyId)
    end
  end
end
