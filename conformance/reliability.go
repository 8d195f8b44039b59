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
}
