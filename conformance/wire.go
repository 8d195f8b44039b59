package conformance

import (
	"cmp"

	"github.com/wiresocket-go/stack/wire"
)

var wireKinds = map[string]check{
	"packet":               kind(checkPacket),
	"packet_invalid":       kind(checkInvalidPacket),
	"frame":                kind(checkFrame),
	"frame_unknown_fields": kind(checkFrameDecodes),
	"frame_invalid":        kind(checkInvalidFrame),
	"profile_ecn":          codec(wire.ParseECNCounts, compareECNCounts, (*wire.ECNCounts).Append),
	"profile_extensions":   codec(wire.ParseExtensions, compareExtensions, (*wire.Extensions).Append),
	"profile_params":       codec(wire.ParseParams, compareParams, (*wire.Params).Append),
	"profile_attach":       codec(wire.ParseAttach, compareAttach, (*wire.Attach).Append),
	"profile_close":        codec(wire.ParseClose, compareClose, (*wire.Close).Append),
	"profile_frame":        codec(parseItemFrame, compareItems, (*itemFrame).append),
	"profile_ack":          codec(parseAckFrame, compareAck, (*ackFrame).append),

	"profile_key_share": partCodec(wire.ItemKeyShare),
	"profile_hello":     partCodec(wire.ItemHello),

	"profile_stream_piece":  codec(wire.ParseStreamPiece, compareStreamPiece, (*wire.StreamPiece).AppendItem),
	"profile_stream_credit": codec(wire.ParseStreamCredit, compareStreamCredit, (*wire.StreamCredit).AppendItem),
	"profile_stream_end":    codec(wire.ParseStreamEnd, compareStreamEnd, (*wire.StreamEnd).AppendItem),
	"profile_stream_totals": codec(wire.ParseStreamTotals, compareStreamTotals, (*wire.StreamTotals).AppendItem),

	"profile_numbered":     codec(wire.ParseNumberedPiece, compareNumbered, (*wire.NumberedPiece).AppendItem),
	"profile_floor":        codec(wire.ParseFloor, compareFloor, (*wire.Floor).AppendItem),
	"profile_receipts":     codec(wire.ParseReceipts, compareReceipts, (*wire.Receipts).AppendItem),
	"profile_repair":       codec(wire.ParseRepair, compareRepair, (*wire.Repair).AppendItem),
	"profile_repair_block": kind(checkRepairBlock),

	"profile_attach_extensions": answerCheck(answerAttachExtensions),
	"profile_capacity":          answerCheck(answerCapacity),
	"profile_event_header":      answerCheck(answerEventHeader),
	"profile_repair_room":       answerCheck(answerRepairRoom),
}

func checkPacket(c struct {
	Packet []byte `vector:"packet"`
	Fields object `vector:"fields"`
}) error {
	got, err := wire.Classify(c.Packet)
	if err != nil {
		return at("packet", err)
	}
	want, err := decode[struct {
		Type wire.Type `vector:"type"`
	}](c.Fields)
	if err := cmp.Or(err, equal("type", got, want.Type)); err != nil {
		return at("fields", err)
	}
	layout := layoutOf(checkSealedLayout)
	switch got {
	case wire.TypeInit:
		layout = layoutOf(checkInitLayout)
	case wire.TypeResponse:
		layout = layoutOf(checkResponseLayout)
	case wire.TypeCookieReply:
		layout = layoutOf(checkCookieReplyLayout)
	}
	encoded, err := layout(c.Packet, c.Fields)
	return cmp.Or(at("fields", err), equalBytes("packet", encoded, c.Packet), checkOneParserAccepts(c.Packet))
}

// checkOneParserAccepts fails if a packet also passes for one of another layout.
func checkOneParserAccepts(packet []byte) error {
	accepted := 0
	for _, err := range askEveryParser(packet) {
		if err != nil {
			accepted++
		}
	}
	return at("packet", equal("parsers that accept it", accepted, 1))
}

// askEveryParser returns an error for each layout's parser that accepts packet, and nil for the others.
func askEveryParser(packet []byte) []error {
	return []error{
		refusedBy(wire.ParseInit, packet),
		refusedBy(wire.ParseResponse, packet),
		refusedBy(wire.ParseCookieReply, packet),
		refusedBy(wire.ParseHeader, packet),
	}
}

// layoutOf wraps a function that compares a parsed packet with its expected
// fields, and encodes it again.
func layoutOf[T any](run func(packet []byte, want T) ([]byte, error)) func([]byte, object) ([]byte, error) {
	return func(packet []byte, fields object) ([]byte, error) {
		want, err := decode[T](fields)
		if err != nil {
			return nil, err
		}
		return run(packet, want)
	}
}

func checkInitLayout(packet []byte, want struct {
	Sender    uint32 `vector:"sender_index"`
	Ephemeral []byte `vector:"ephemeral"`
	Static    []byte `vector:"encrypted_static"`
	Timestamp []byte `vector:"encrypted_timestamp"`
	MAC1      []byte `vector:"mac1"`
	MAC2      []byte `vector:"mac2"`
}) ([]byte, error) {
	got, err := wire.ParseInit(packet)
	return got.Append(nil), cmp.Or(err,
		equal("sender_index", got.Sender, want.Sender),
		equalBytes("ephemeral", got.Ephemeral[:], want.Ephemeral),
		equalBytes("encrypted_static", got.EncryptedStatic[:], want.Static),
		equalBytes("encrypted_timestamp", got.EncryptedTimestamp[:], want.Timestamp),
		equalBytes("mac1", got.MAC1[:], want.MAC1),
		equalBytes("mac2", got.MAC2[:], want.MAC2),
	)
}

func checkResponseLayout(packet []byte, want struct {
	Sender    uint32 `vector:"sender_index"`
	Receiver  uint32 `vector:"receiver_index"`
	Ephemeral []byte `vector:"ephemeral"`
	Payload   []byte `vector:"encrypted_nil"`
	MAC1      []byte `vector:"mac1"`
	MAC2      []byte `vector:"mac2"`
}) ([]byte, error) {
	got, err := wire.ParseResponse(packet)
	return got.Append(nil), cmp.Or(err,
		equal("sender_index", got.Sender, want.Sender),
		equal("receiver_index", got.Receiver, want.Receiver),
		equalBytes("ephemeral", got.Ephemeral[:], want.Ephemeral),
		equalBytes("encrypted_nil", got.EncryptedPayload, want.Payload),
		equalBytes("mac1", got.MAC1[:], want.MAC1),
		equalBytes("mac2", got.MAC2[:], want.MAC2),
	)
}

func checkCookieReplyLayout(packet []byte, want struct {
	Receiver uint32 `vector:"receiver_index"`
	Nonce    []byte `vector:"nonce"`
	Cookie   []byte `vector:"encrypted_cookie"`
}) ([]byte, error) {
	got, err := wire.ParseCookieReply(packet)
	return got.Append(nil), cmp.Or(err,
		equal("receiver_index", got.Receiver, want.Receiver),
		equalBytes("nonce", got.Nonce[:], want.Nonce),
		equalBytes("encrypted_cookie", got.EncryptedCookie[:], want.Cookie),
	)
}

func checkSealedLayout(packet []byte, want struct {
	Receiver   uint32 `vector:"receiver_index"`
	Counter    uint64 `vector:"counter"`
	Ciphertext []byte `vector:"ciphertext"`
}) ([]byte, error) {
	got, err := wire.ParseHeader(packet)
	if err != nil {
		return nil, err
	}
	header := make([]byte, wire.HeaderSize)
	got.Put(header)
	return append(header, want.Ciphertext...), cmp.Or(
		equal("receiver_index", got.Receiver, want.Receiver),
		equal("counter", got.Counter, want.Counter),
		equalBytes("ciphertext", packet[wire.HeaderSize:], want.Ciphertext),
	)
}

// checkInvalidPacket asks every parser, since a caller need not classify first.
func checkInvalidPacket(c struct {
	Packet []byte `vector:"packet"`
}) error {
	return cmp.Or(refusedBy(wire.Classify, c.Packet), cmp.Or(askEveryParser(c.Packet)...))
}

func refusedBy[T any](parse func([]byte) (T, error), packet []byte) error {
	_, err := parse(packet)
	return rejected("packet", err)
}

type event struct {
	Type    uint8  `vector:"type"`
	Payload []byte `vector:"payload"`
}

func equalEvents(name string, got, want event) error {
	return at(name, cmp.Or(equal("type", got.Type, want.Type), equalBytes("payload", got.Payload, want.Payload)))
}

type frameCase struct {
	Bytes []byte `vector:"bytes"`
	Frame struct {
		Channel   uint8   `vector:"channel"`
		Events    []event `vector:"events"`
		Seq       uint32  `vector:"seq"`
		AckSeq    uint32  `vector:"ack_seq"`
		AckBitmap uint64  `vector:"ack_bitmap"`
		Window    uint32  `vector:"window"`
	} `vector:"frame"`
}

func checkFrameDecodes(c frameCase) error {
	got, err := wire.ParseFrame(c.Bytes)
	if err != nil {
		return at("bytes", err)
	}
	var events []event
	for e := range got.Events() {
		events = append(events, event(e))
	}
	want := c.Frame
	return at("frame", cmp.Or(
		equal("channel", got.Channel, want.Channel),
		equalLists("events", events, want.Events, equalEvents),
		equal("seq", got.Seq, want.Seq),
		equal("ack_seq", got.AckSeq, want.AckSeq),
		equal("ack_bitmap", got.AckBitmap, want.AckBitmap),
		equal("window", got.Window, want.Window),
	))
}

func checkFrame(c frameCase) error {
	f := c.Frame
	frame := wire.Frame{Channel: f.Channel, Seq: f.Seq, AckSeq: f.AckSeq, AckBitmap: f.AckBitmap, Window: f.Window}
	var events []wire.Event
	size := 1 + frame.TrailerSize() // senders fill packets by these sizes
	for _, e := range f.Events {
		events = append(events, wire.Event(e))
		size += wire.EventSize(len(e.Payload))
	}
	return cmp.Or(
		checkFrameDecodes(c),
		equalBytes("bytes", frame.Append(nil, events...), c.Bytes),
		at("bytes", equal("size", size, len(c.Bytes))),
	)
}

func checkInvalidFrame(c struct {
	Bytes []byte `vector:"bytes"`
}) error {
	_, err := wire.ParseFrame(c.Bytes)
	return rejected("bytes", err)
}
