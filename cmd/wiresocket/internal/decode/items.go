package decode

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/wiresocket-go/stack/wire"
)

var itemNames = map[wire.ItemKind]string{
	wire.ItemEvents: "Event", wire.ItemChannel: "Channel", wire.ItemPiece: "Piece", wire.ItemAck: "ACK",
	wire.ItemCredit: "Credit", wire.ItemPing: "Ping", wire.ItemAttach: "Attach", wire.ItemClose: "Close",
	wire.ItemRekey: "Rekey", wire.ItemChallenge: "Challenge", wire.ItemProof: "Proof", wire.ItemECN: "ECN",
	wire.ItemStreamPiece: "StreamPiece", wire.ItemStreamCredit: "StreamCredit", wire.ItemStreamEnd: "StreamEnd",
	wire.ItemStreamTotals: "StreamTotals", wire.ItemNumbered: "Numbered", wire.ItemFloor: "Floor",
	wire.ItemReceipts: "Receipts", wire.ItemProtected: "Protected", wire.ItemRepair: "Repair",
	wire.ItemRepaired: "Repaired", wire.ItemKeyShare: "KeyShare", wire.ItemHello: "Hello", wire.ItemWelcome: "Welcome",
}

// The names of values and of bits, from 0 up.
var (
	causeNames   = []string{"application", "answer", "unknown_name", "violation", "too_large", "overloaded", "packet_size", "evicted", "timeout", "refused"}
	endingNames  = []string{"open", "finished", "closed", "aborted"}
	featureNames = []string{"ecn", "streams", "numbered", "repair", "post_quantum", "admission", "block_limit"}
	flagNames    = []string{"ordered", "latest", "receipt", "resend"}
)

// describeExtendedField describes f as an item. alone is a frame that holds nothing else.
func describeExtendedField(p *Packet, key *sessionKey, f frameField, alone []byte) error {
	name := itemNames[wire.ItemKind(min(f.number, 255))]
	items, err := wire.ParseItems(nil, alone)
	var content fields
	switch {
	case err != nil:
	case f.number == uint64(wire.ItemChannel) && f.wireType == varintType:
		content = fields{number("channel", f.value)}
	case len(items) == 0:
		describeUnknown(p, f)
		return nil
	case items[0].Kind == wire.ItemEvents:
		content = eventFields(f.data)
	default:
		content, err = itemFields(key, &items[0])
	}
	switch {
	case err == nil:
		p.add(name, content...)
		return nil
	case name == "":
		return err
	case f.number == uint64(wire.ItemEvents) && len(f.data) > 0 && f.data[0] == wire.CloseEvent:
		return errors.New("an Event of type 255 travels only in a channel's reliable stream")
	default:
		return fmt.Errorf("%s: %s", name, reason(err))
	}
}

func itemFields(key *sessionKey, it *wire.Item) (fields, error) {
	switch it.Kind {
	case wire.ItemPiece:
		return fields{number("offset", it.Value), number("size", len(it.Data)), data("data", it.Data)}, nil
	case wire.ItemAck:
		var ranges []string
		for start, end := range it.AckRanges() {
			if len(ranges) == maxItems {
				break
			}
			ranges = append(ranges, span(start, end))
		}
		return fields{number("delay_us", it.Value), list("packets", ranges)}, nil
	case wire.ItemCredit:
		return fields{number("read", it.Value), number("window", it.Window)}, nil
	case wire.ItemAttach:
		return attachFields(key, it.Data)
	case wire.ItemClose:
		c, err := wire.ParseClose(it.Data)
		return fields{named("cause", uint64(c.Cause), causeNames), number("code", c.Code), flag("redial", c.Redial), data("text", c.Text)}, err
	case wire.ItemChallenge, wire.ItemProof:
		return fields{bitmap("value", it.Value)}, nil
	case wire.ItemECN:
		c, err := wire.ParseECNCounts(it.Data)
		return fields{number("ect0", c.ECT0), number("ect1", c.ECT1), number("ce", c.CE)}, err
	case wire.ItemStreamPiece:
		s, err := wire.ParseStreamPiece(it.Data)
		return fields{number("stream", s.ID), number("offset", s.Offset), number("size", len(s.Data)), data("data", s.Data)}, err
	case wire.ItemStreamCredit:
		s, err := wire.ParseStreamCredit(it.Data)
		return fields{number("stream", s.ID), number("read", s.Read), number("window", s.Window)}, err
	case wire.ItemStreamEnd:
		s, err := wire.ParseStreamEnd(it.Data)
		return fields{
			number("stream", s.ID), named("ending", uint64(s.Ending), endingNames),
			number("size", s.Size), number("received", s.Received), number("code", s.Code),
		}, err
	case wire.ItemStreamTotals:
		s, err := wire.ParseStreamTotals(it.Data)
		return fields{number("opened", s.Opened), number("retired", s.Retired), number("released", s.Released)}, err
	case wire.ItemNumbered:
		n, err := wire.ParseNumberedPiece(it.Data)
		return fields{
			number("number", n.Number), bitNames("flags", uint64(n.Flags), flagNames),
			number("event_size", n.Size), number("offset", n.Offset), number("size", len(n.Data)), data("data", n.Data),
		}, err
	case wire.ItemFloor:
		f, err := wire.ParseFloor(it.Data)
		return fields{number("number", f.Number), bitNames("flags", uint64(f.Flags), flagNames)}, err
	case wire.ItemReceipts:
		return receiptsFields(it.Data)
	case wire.ItemRepair:
		r, err := wire.ParseRepair(it.Data)
		return fields{number("first", r.First), bitmap("mask", r.Mask), number("index", r.Index), number("size", len(r.Symbol))}, err
	case wire.ItemRepaired:
		return fields{number("packet", it.Value)}, nil
	case wire.ItemKeyShare, wire.ItemHello:
		p, err := wire.ParsePart(it.Data)
		return fields{number("message_size", p.Size), number("offset", p.Offset), number("size", len(p.Data)), data("data", p.Data)}, err
	default:
		return nil, nil
	}
}

func attachFields(key *sessionKey, b []byte) (fields, error) {
	a, err := wire.ParseAttach(b)
	if err != nil {
		return nil, err
	}
	key.attach(a.Name)
	e, err := wire.ParseAttachExtensions(b)
	content := fields{
		hexadecimal("connection", a.Name[:]), number("generation", a.Generation), flag("known", a.Known), flag("persistent", a.Persistent),
		bitNames("features", uint64(e.Features), featureNames),
	}
	for _, stated := range []struct {
		name  string
		value uint32
	}{
		{"packet_size", a.Params.PacketSize}, {"max_event_size", a.Params.MaxEventSize}, {"timeout_ms", a.Params.TimeoutMillis},
		{"resume_ms", a.Params.ResumeMillis}, {"first_credit", a.Params.FirstCredit}, {"buffer", a.Params.Buffer},
		{"cipher", a.Params.Cipher}, {"instance", a.Params.Instance}, {"packet_ceiling", e.PacketCeiling}, {"max_streams", e.MaxStreams},
	} {
		if stated.value != 0 {
			content = append(content, number(stated.name, stated.value))
		}
	}
	return content, err
}

func receiptsFields(b []byte) (fields, error) {
	r, err := wire.ParseReceipts(b)
	runs := map[bool][]string{}
	start := r.First
	for end, read := range r.All() {
		if end > start && len(runs[read]) < maxItems {
			runs[read] = append(runs[read], span(start, end))
		}
		start = end
	}
	return fields{number("first", r.First), list("read", runs[true]), list("not_read", runs[false])}, err
}

// span writes a half-open range by its first and last numbers.
func span(start, end uint64) string {
	if end == start+1 {
		return fmt.Sprint(start)
	}
	return fmt.Sprintf("%d-%d", start, end-1)
}

// named gives a value by its name, or in decimal if it has none.
func named(name string, value uint64, names []string) field {
	if value < uint64(len(names)) {
		return word(name, names[value])
	}
	return word(name, fmt.Sprint(value))
}

// bitNames lists the bits that are set, each by its name or else by its value.
func bitNames(name string, set uint64, names []string) field {
	var words []string
	for ; set != 0; set &= set - 1 {
		if bit := bits.TrailingZeros64(set); bit < len(names) {
			words = append(words, names[bit])
		} else {
			words = append(words, fmt.Sprint(uint64(1)<<bit))
		}
	}
	return list(name, words)
}
