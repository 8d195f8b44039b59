package conformance

var tomtpKinds = map[string]check{}
