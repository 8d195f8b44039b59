package conformance

func init() {
	for kind, fields := range map[string]string{
		"pake":  "s w message_a message_b key",
		"keys":  "verifier dilation_key relay_token",
		"phase": "plaintext phase_key box",
		"link":  "leader.greeting leader.handshake leader.kcm follower.greeting follower.handshake follower.kcm subchannel seqnum payload data",
	} {
		expected["dilation/"+kind] = fields
	}
}
