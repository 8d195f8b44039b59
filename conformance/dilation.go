package conformance

var dilationKinds = map[string]check{}
