package conformance

func init() {
	expected["tomtp/seal"] = "nonce sn_mask packet"
	expected["tomtp/payload"] = "encoded window acks"
	expected["tomtp/packet"] = "conn_id key packet"
	validTwin["tomtp/payload_reject"] = "tomtp/payload"
	validTwin["tomtp/packet_reject"] = "tomtp/packet"
}
