package conformance

func init() {
	for kind, fields := range map[string]string{
		"private_token":      "plaintext sealed",
		"connect_token":      "token",
		"connect_token_read": "accept",
		"challenge_token":    "sealed",
		"request":            "accept client_id timeout_seconds addresses client_to_server_key server_to_client_key",
		"packet":             "packet",
		"packet_read":        "accept type sequence body",
		"replay":             "accept",
		"session":            "client_id max_clients lost_requests steps.from steps.body steps.packet",
	} {
		expected["netcode/"+kind] = fields
	}
}
