package conformance

func init() {
	expected["iwp/primitives"] = "hash mac ciphertext"
	expected["iwp/keys"] = "a_identity b_identity exchanged key_ab key_ba credential"
	expected["iwp/obtain"] = "packet_hash obfuscated_hash"
	expected["iwp/data"] = "ciphertext mac"
}
