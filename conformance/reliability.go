package conformance

var reliabilityKinds = map[string]check{
	"reliable_receiver": kind(checkReceiver),
	"reliable_sender":   kind(checkSender),
}
