package conformance

var netcodeKinds = map[string]check{}
