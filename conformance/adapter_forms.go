package conformance

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"strconv"

	netcode "github.com/wiresocket-go/stack/protocols/netcode/core"
)

// Groups of fields that recur.
const (
	diallerInputs   = "initiator_static_private initiator_ephemeral_private initiator_index responder_static_public unix_sec nsec"
	responderInputs = "responder_static_private responder_ephemeral_private responder_index unix_sec init"
	sessionKeys     = "initiator_send_key initiator_recv_key"
	gateInputs      = "secret server_public addr init"
	grantFields     = "client_id timeout_seconds addresses client_to_server_key server_to_client_key"
	tokenInputs     = grantFields + " private_key protocol_id expire_timestamp nonce user_data"
	scriptInputs    = "steps.from steps.type? steps.send? steps.packet?"
	scriptAnswers   = "steps.sent? steps.body?"
	payloadFields   = "from close window acks stream_id offset data"
	tomtpSecrets    = "initiator_id_secret initiator_eph_secret initiator_rollover_secret " +
		"responder_id_secret responder_eph_secret responder_rollover_secret random_conn_id"
)

// Questions that cases of several kinds share, so that the kind does not tell the verdict.
var (
	decodePacket  = form{as: "packet", op: "decode", given: "packet", want: "valid", ifValid: "fields"}
	decodeFrame   = form{as: "frame", op: "decode", given: "bytes", want: "valid", ifValid: "frame"}
	openCookie    = form{as: "cookie", op: "open", given: "init reply", want: "valid", ifValid: "cookie"}
	admitInit     = form{as: "mac2_check", given: gateInputs, want: "valid"}
	readNetcode   = form{as: "packet_read", given: "receiver key protocol_id packet", want: "accept", ifValid: "type sequence body"}
	decodePayload = form{as: "payload", op: "decode", given: "encoded", want: "valid", ifValid: payloadFields}
	openTomTP     = form{
		as: "packet", op: "open", given: tomtpSecrets + " to packet", want: "valid",
		ifValid: "type conn_id rolled_over sn payload", derive: deriveTomTPReceiver,
	}
)

// forms lists the questions of each "layer/kind" that does not keep its answers under "expect".
// Only the fields that are given here reach an adapter.
var forms = map[string][]form{
	"crypto/hash":          {{given: "data", want: "hash"}},
	"crypto/mac":           {{given: "key data", want: "mac"}},
	"crypto/kdf":           {{given: "ck input count", want: "outputs", derive: deriveKeyCount}},
	"crypto/initial_state": {{given: "responder_public", want: "initial_ck initial_h h_after_premessage"}},
	"crypto/x25519":        {{given: "private peer_public", want: "public valid", ifValid: "shared"}},
	"crypto/aead_nonce":    sealAndOpen("key counter aad", "plaintext", "sealed", "nonce"),
	"crypto/mac1":          {{given: "receiver_public body", want: "mac1_key mac1"}},
	"crypto/mac2":          {{given: "cookie body", want: "mac2"}},
	"crypto/tai64n": {
		{op: "encode", given: "unix_sec nsec", want: "tai64n"},
		{op: "decode", given: "tai64n", want: "unix_sec nsec"},
	},

	"wire/packet":               {decodePacket.verdict(true), {op: "encode", given: "fields", want: "packet"}},
	"wire/packet_invalid":       {decodePacket.verdict(false)},
	"wire/frame":                {decodeFrame.verdict(true), {op: "encode", given: "frame", want: "bytes"}},
	"wire/frame_unknown_fields": {decodeFrame.verdict(true)},
	"wire/frame_invalid":        {decodeFrame.verdict(false)},

	"wire/profile_ecn":           recode("counts"),
	"wire/profile_extensions":    {{given: "bytes", want: "valid", ifValid: "extensions encoded", derive: deriveAbsentExtensions}},
	"wire/profile_params":        recode("params"),
	"wire/profile_attach":        recode("attach"),
	"wire/profile_close":         recode("close"),
	"wire/profile_frame":         recode("items"),
	"wire/profile_ack":           recode("delay_us ranges"),
	"wire/profile_key_share":     recode("part"),
	"wire/profile_hello":         recode("part"),
	"wire/profile_stream_piece":  recode("piece"),
	"wire/profile_stream_credit": recode("credit"),
	"wire/profile_stream_end":    recode("end"),
	"wire/profile_stream_totals": recode("totals"),
	"wire/profile_numbered":      recode("piece"),
	"wire/profile_floor":         recode("floor"),
	"wire/profile_receipts":      recode("first runs"),
	"wire/profile_repair":        recode("repair"),
	"wire/profile_repair_block":  {{given: "frames count", want: "symbols"}},

	"handshake/handshake": {
		{op: "init", given: diallerInputs, want: "init"},
		{op: "respond", given: responderInputs, want: "resp initiator_static_public " + sessionKeys},
		{op: "finish", given: diallerInputs + " resp", want: "responder_index " + sessionKeys},
	},
	"handshake/profile_handshake":     profileHandshake("", ""),
	"handshake/profile_handshake_psk": profileHandshake(" preshared_key", " hash"),
	"handshake/handshake_init": {
		{given: "responder_static_private now_unix_sec now_nsec init", want: "valid", ifValid: "initiator_static_public"},
	},
	"handshake/handshake_resp": {{given: diallerInputs + " resp", want: "valid", ifValid: "responder_index " + sessionKeys}},
	"handshake/cookie": {
		{op: "reply", given: gateInputs + " nonce", want: "reply"},
		openCookie.verdict(true),
		{op: "stamp", given: "init cookie", want: "retry_init retry_init_116"},
		admitRetry("retry_init"),
		admitRetry("retry_init_116"),
	},
	"handshake/cookie_reply_invalid": {openCookie.verdict(false)},
	"handshake/mac2_check":           {admitInit},
	"handshake/profile_mix": {
		{given: "hash client_key server_key client_share server_share secret", want: "mixed_hash mixed_client_key mixed_server_key"},
	},

	"transport/transport_seal":    sealAndOpen("key receiver_index", "type counter plaintext", "packet", ""),
	"transport/profile_seal":      sealAndOpen("cipher key receiver_index", "type counter plaintext", "packet", ""),
	"transport/profile_open":      {{given: "cipher recv_key local_index packet", want: "accept"}},
	"transport/transport_receive": {{given: "recv_key local_index steps.packet", want: "steps.accept steps.frame"}},
	"transport/replay_window":     {{given: "steps.counter steps.authentic", want: "steps.accept"}},
	"transport/fragment_split":    {{given: "max_packet_size frame_id frame", want: "fragments"}},
	"transport/reassembly":        {{given: "max_incomplete steps.fragment", want: "steps.frame"}},

	"reliability/reliable_receiver": {{given: "steps.seq", want: "steps.delivered steps.ack_seq steps.ack_bitmap"}},
	"reliability/reliable_sender": {
		{given: "steps.op steps.count? steps.ack_seq? steps.ack_bitmap?", want: "steps.first_seq? steps.pending"},
	},

	"channel/channel":        {{given: "reliable_channels steps.frame", want: "steps.channel steps.delivered steps.closed"}},
	"channel/profile_stream": {{given: "params steps.frame", want: "steps.delivered steps.close_cause"}},

	"ticket/issue": {{given: "seed client server expiry data", want: "issuer ticket"}},
	"ticket/check": {{given: "trusted ticket client server now", want: "code fields?"}},

	"netcode/private_token":      {{given: tokenInputs, want: "plaintext sealed"}},
	"netcode/connect_token":      {{given: tokenInputs + " create_timestamp public_addresses", want: "token"}},
	"netcode/connect_token_read": {{given: "token", want: "accept"}},
	"netcode/challenge_token":    sealAndOpen("key sequence", "client_id user_data", "sealed", ""),
	"netcode/request":            {{given: "private_key protocol_id now packet", want: "accept", ifValid: grantFields}},
	"netcode/packet": {
		{given: "key protocol_id type sequence body", want: "packet"},
		readNetcode.after(deriveNetcodeReceiver).verdict(true),
	},
	"netcode/packet_read": {readNetcode},
	"netcode/replay":      {{given: "window sequences", want: "accept"}},
	"netcode/session": {
		{op: "client", given: "token lost_requests " + scriptInputs, want: "max_clients " + scriptAnswers, derive: deriveScript("client")},
		{
			op: "server", given: "private_key protocol_id server_address max_clients challenge_key " + scriptInputs,
			want: "client_id " + scriptAnswers, derive: deriveScript("server"),
		},
	},

	"dilation/pake":  {{given: "code appid secret_a secret_b", want: "s w message_a message_b key"}},
	"dilation/keys":  {{given: "key", want: "verifier dilation_key relay_token"}},
	"dilation/phase": sealAndOpen("key side phase nonce", "plaintext", "box", "phase_key"),
	"dilation/link": {{
		given: "dilation_key leader.ephemeral follower.ephemeral subchannel seqnum payload",
		want:  "leader.greeting leader.handshake leader.kcm follower.greeting follower.handshake follower.kcm data",
	}},

	"tomtp/seal":           sealAndOpen("from key header", "sn plaintext", "packet", "nonce sn_mask"),
	"tomtp/payload":        {decodePayload.verdict(true), {op: "encode", given: payloadFields, want: "encoded"}},
	"tomtp/payload_reject": {decodePayload.verdict(false)},
	"tomtp/packet": {
		openTomTP.verdict(true),
		{op: "seal", given: tomtpSecrets + " type from rolled_over sn payload", want: "conn_id key packet"},
	},
	"tomtp/packet_reject": {openTomTP.verdict(false)},

	"iwp/primitives": {{given: "key message nonce plaintext", want: "hash mac ciphertext"}},
	"iwp/keys": {{
		given: "a_seed b_seed a_ephemeral_secret b_ephemeral_secret flow_id netid exchange_nonce password",
		want:  "a_identity b_identity exchanged key_ab key_ba credential",
	}},
	"iwp/obtain": {{given: "seed netid time receiver nonce", want: "packet_hash obfuscated_hash"}},
	"iwp/data":   sealAndOpen("key flow_id random counter", "inner", "ciphertext mac", ""),
}

// recode is the question of an encoding of the extended profile.
func recode(fields string) []form {
	return []form{{given: "bytes", want: "valid", ifValid: fields + " encoded"}}
}

// sealAndOpen asks for the sealed fields and what is found on the way, and then for the plain ones.
func sealAndOpen(shared, plain, sealed, onTheWay string) []form {
	return []form{
		{op: "seal", given: shared + " " + plain, want: sealed + " " + onTheWay},
		{op: "open", given: shared + " " + sealed, want: plain},
	}
}

// profileHandshake has fields that both sides are given, and that both must find. The responder's
// clock lacks nsec, which holds the flags that it must read from the init.
func profileHandshake(given, want string) []form {
	return []form{
		{op: "init", given: diallerInputs + given, want: "init"},
		{op: "respond", given: responderInputs + " params" + given, want: "resp offers_aes initiator_static_public " + sessionKeys + want},
		{op: "finish", given: diallerInputs + " resp" + given, want: "responder_index params " + sessionKeys + want},
	}
}

// admitRetry asks whether the gate admits the stamped init in the named field.
func admitRetry(name string) form {
	return admitInit.verdict(true).after(func(c object) error {
		retry, ok := c[name]
		if !ok {
			return missing(name)
		}
		c["init"] = retry
		return nil
	})
}

// after returns f with one more derivation.
func (f form) after(derive func(object) error) form {
	earlier := f.derive
	f.derive = func(c object) error {
		if earlier == nil {
			return derive(c)
		}
		return cmp.Or(earlier(c), derive(c))
	}
	return f
}

// verdict returns f for a kind whose cases all have the same verdict, and so do not state it.
func (f form) verdict(valid bool) form {
	return f.after(func(c object) error {
		for _, name := range verdictFields {
			c[name] = valid
		}
		return nil
	})
}

func deriveKeyCount(c object) error {
	outputs, _ := c["outputs"].([]any)
	c["count"] = json.Number(strconv.Itoa(len(outputs)))
	return nil
}

// deriveAbsentExtensions writes out the zeros that a case may omit.
func deriveAbsentExtensions(c object) error {
	if stated, ok := c["extensions"].(map[string]any); ok {
		all := map[string]any{"max_streams": json.Number("0"), "refusal": json.Number("0")}
		maps.Copy(all, stated)
		c["extensions"] = all
	}
	return nil
}

func deriveTomTPReceiver(c object) error {
	if _, ok := c["to"]; ok {
		return nil
	}
	switch c["from"] {
	case "initiator":
		c["to"] = "responder"
	case "responder":
		c["to"] = "initiator"
	}
	return nil
}

func deriveNetcodeReceiver(c object) error {
	plain, err := decode[netcodePlain](c)
	c["receiver"] = "client"
	if plain.Type == netcode.TypeResponse {
		c["receiver"] = "server"
	}
	return err
}

// deriveScript rewrites a netcode session as one role sees it. In its own steps it is told what
// to send, and answers with the packet. In the other's it gets the packet, and answers with the body.
func deriveScript(role string) func(object) error {
	return func(c object) error {
		steps, err := stepsOf(c)
		if err != nil {
			return err
		}
		script := make([]any, len(steps))
		for i, step := range steps {
			if _, ok := step["packet"]; !ok {
				return missing(fmt.Sprintf("steps[%d].packet", i))
			}
			names := map[string]string{"from": "from", "packet": "packet", "body": "body"}
			if step["from"] == role {
				names = map[string]string{"from": "from", "type": "type", "packet": "sent", "body": "send"}
			}
			seen := map[string]any{}
			for name, renamed := range names {
				if value, ok := step[name]; ok {
					seen[renamed] = value
				}
			}
			script[i] = seen
		}
		c["steps"] = script
		return nil
	}
}
