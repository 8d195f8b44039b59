package wire

import "encoding/binary"

// ItemKind is the field number of an [Item].
type ItemKind uint8

// The items of the extended profile. Each says which fields of [Item] it uses.
const (
	ItemEvents    ItemKind = 1  // Data: one or more unreliable events, encoded as in §10
	ItemChannel   ItemKind = 6  // Value: the channel of the items that follow. Never parsed into an Item
	ItemPiece     ItemKind = 7  // Data: bytes of a channel's reliable stream, from offset Value
	ItemAck       ItemKind = 8  // Value: the delay in microseconds. See [AppendAck] and [Item.AckRanges]
	ItemCredit    ItemKind = 9  // Value: the stream offset read so far. Window: the room beyond it
	ItemPing      ItemKind = 10 // asks for an acknowledgement
	ItemAttach    ItemKind = 11 // Data: an [Attach]
	ItemClose     ItemKind = 12 // Data: a [Close]
	ItemRekey     ItemKind = 13 // asks the client for a new handshake
	ItemChallenge ItemKind = 14 // Value: random bits, sent to an unproven address
	ItemProof     ItemKind = 15 // Value: the bits of a challenge
	ItemECN       ItemKind = 17 // Data: [ECNCounts], which [ParseItems] leaves to [ParseECNCounts] to check

	// The items of streams belong to no channel. [ParseItems] leaves their Data to its own parser to check.

	ItemStreamPiece  ItemKind = 18 // Data: a [StreamPiece]
	ItemStreamCredit ItemKind = 19 // Data: a [StreamCredit]
	ItemStreamEnd    ItemKind = 20 // Data: a [StreamEnd]
	ItemStreamTotals ItemKind = 21 // Data: [StreamTotals]

	// It leaves the Data of these to their parsers too. The first three belong to a channel.

	ItemNumbered  ItemKind = 22 // Data: a [NumberedPiece]
	ItemFloor     ItemKind = 23 // Data: a [Floor]
	ItemReceipts  ItemKind = 24 // Data: [Receipts]
	ItemProtected ItemKind = 25 // says that a [Repair] may cover the packet
	ItemRepair    ItemKind = 26 // Data: a [Repair]
	ItemRepaired  ItemKind = 27 // Value: the number of a packet that has been rebuilt

	ItemKeyShare ItemKind = 28 // Data: a [Part] of a post-quantum key share
	ItemHello    ItemKind = 29 // Data: a [Part] of a client's hello
	ItemWelcome  ItemKind = 30 // says that the server has admitted the client
)

// longTagSize is the size of the tag of an item whose number is above 15.
const longTagSize = 2

// maxOffset bounds offsets and windows, so that their sums cannot overflow.
const maxOffset = 1 << 62

// Item is one field of a frame of the extended profile. Such a frame is a
// channel byte and then items, as a v1 frame is a channel byte and then fields.
type Item struct {
	Kind    ItemKind
	Channel uint8 // of an item that belongs to one; set by parsing only
	Value   uint64
	Window  uint64
	Data    []byte
}

// layout returns the wire type of an item, and false for an unknown one.
func (k ItemKind) layout() (fieldKind, bool) {
	switch k {
	case ItemEvents, ItemPiece, ItemAck, ItemCredit, ItemAttach, ItemClose, ItemECN,
		ItemStreamPiece, ItemStreamCredit, ItemStreamEnd, ItemStreamTotals, ItemNumbered, ItemFloor, ItemReceipts, ItemRepair,
		ItemKeyShare, ItemHello:
		return kindBytes, true
	case ItemChannel, ItemPing, ItemRekey, ItemProtected, ItemRepaired, ItemWelcome:
		return kindVarint, true
	case ItemChallenge, ItemProof:
		return kindFixed64, true
	}
	return 0, false
}

func (k ItemKind) tag() byte {
	kind, _ := k.layout()
	return byte(k)<<3 | byte(kind)
}

// ParseItems checks all of a frame of the extended profile and appends its
// items to dst. Neighbouring events become one item. Unknown fields are skipped.
func ParseItems(dst []Item, frame []byte) ([]Item, error) {
	if len(frame) == 0 {
		return dst, errItem
	}
	channel, rest := frame[0], frame[1:]
	for len(rest) > 0 {
		if offset, data, after := shortPiece(rest); data != nil {
			dst = append(dst, Item{})
			rest = after
			it := &dst[len(dst)-1] // filled in place, because copying a fresh value causes a store-forwarding stall
			it.Kind = ItemPiece
			it.Channel = channel
			it.Value = offset
			it.Data = data
			continue
		}
		if data, after := shortStreamPiece(rest); data != nil {
			dst = append(dst, Item{})
			rest = after
			it := &dst[len(dst)-1] // as above
			it.Kind = ItemStreamPiece
			it.Channel = channel
			it.Data = data
			continue
		}
		if n := eventRun(rest); n > 0 {
			dst = append(dst, Item{Kind: ItemEvents, Channel: channel, Data: rest[:n]})
			rest = rest[n:]
			continue
		}
		f, after, err := parseField(rest)
		if err != nil {
			return dst, err
		}
		rest = after
		it := Item{Kind: ItemKind(min(f.Number, 255)), Channel: channel, Value: f.Value, Data: f.Data}
		if kind, known := it.Kind.layout(); !known || kind != f.Kind {
			continue
		}
		if !it.decode() {
			return dst, errItem
		}
		if it.Kind == ItemChannel {
			channel = uint8(it.Value)
		} else {
			dst = append(dst, it)
		}
	}
	return dst, nil
}

// eventRun returns the length of the whole, well-formed events that b starts with.
func eventRun(b []byte) int {
	at := 0
	for at < len(b) {
		typ, size, n := ParseEventHeader(b[at:])
		if n <= 0 || size > len(b)-at-n || typ == CloseEvent {
			break
		}
		at += n + size
	}
	return at
}

// decode moves the leading numbers of a field's bytes into it, and checks the rest.
func (it *Item) decode() bool {
	r := varints{b: it.Data}
	switch it.Kind {
	case ItemEvents: // eventRun has taken all that are valid
		return false
	case ItemChannel:
		return it.Value <= 255
	case ItemPiece:
		it.Value = r.next(maxOffset)
		it.Data = r.b
	case ItemCredit:
		it.Value = r.next(maxOffset)
		it.Window = r.next(maxOffset)
		it.Data = nil
	case ItemAck:
		it.Value = r.next(maxAckDelay)
		it.Data = r.b
		return !r.bad && walkAck(it.Data, func(_, _ uint64) bool { return true })
	case ItemAttach:
		_, err := ParseAttach(it.Data)
		return err == nil
	case ItemClose:
		_, err := ParseClose(it.Data)
		return err == nil
	}
	return !r.bad
}

// Append appends the item to a frame. It does not select the item's channel.
func (it *Item) Append(dst []byte) []byte {
	switch it.Kind {
	case ItemEvents:
		return append(dst, it.Data...)
	case ItemPiece, ItemAck:
		dst = appendSized(dst, it.Kind, varintSize(it.Value)+len(it.Data))
		return append(binary.AppendUvarint(dst, it.Value), it.Data...)
	case ItemCredit:
		dst = appendSized(dst, it.Kind, varintSize(it.Value)+varintSize(it.Window))
		return binary.AppendUvarint(binary.AppendUvarint(dst, it.Value), it.Window)
	case ItemAttach, ItemClose, ItemECN, ItemStreamPiece, ItemStreamCredit, ItemStreamEnd, ItemStreamTotals,
		ItemNumbered, ItemFloor, ItemReceipts, ItemRepair, ItemKeyShare, ItemHello:
		return append(appendSized(dst, it.Kind, len(it.Data)), it.Data...)
	case ItemProtected, ItemRepaired, ItemWelcome:
		return binary.AppendUvarint(binary.AppendUvarint(dst, uint64(it.Kind)<<3|uint64(kindVarint)), it.Value)
	case ItemChallenge, ItemProof:
		return binary.LittleEndian.AppendUint64(append(dst, it.Kind.tag()), it.Value)
	default:
		return binary.AppendUvarint(append(dst, it.Kind.tag()), it.Value)
	}
}

func appendSized(dst []byte, k ItemKind, size int) []byte {
	dst = binary.AppendUvarint(dst, uint64(k)<<3|uint64(kindBytes))
	return binary.AppendUvarint(dst, uint64(size))
}
