-- Orthanc calls this when a study has received nothing for StableAge seconds, so the order of arrival does not matter.
function OnStableStudy(studyId)
  -- The bridge calls Orthanc, so Orthanc must not wait for it. The lock lets one bridge run at a time.
  os.execute('flock bridge.lock .venv/bin/python bridge.py ' .. studyId .. ' &')
end
