package conformance

var reliabilityKinds = map[string]check{
	"reliable_receiver": kind(checkReceiver),
	"reliable_sender":   kind(checkSender),

	"rtt_estimate":   kind(checkRTT),
	"ack_ranges":     kind(checkAckRanges),
	"stream_ranges":  kind(checkStreamRanges),
	"credit_window":  kind(checkCredit),
	"token_bucket":   kind(checkBucket),
	"size_discovery": kind(checkSizeDiscovery),

	// These share one script. They are kinds of their own so that an adapter can lack some.
	"loss_recovery":  kind(checkEngine),
	"ack_timing":     kind(checkEngine),
	"send_limits":    kind(checkEngine),
	"ecn_validation": kind(checkEngine),
}
