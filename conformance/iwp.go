package conformance

var iwpKinds = map[string]check{}
