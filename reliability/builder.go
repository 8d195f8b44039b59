package reliability

import "time"

// A Builder is the packet that sources are filling. It is valid only during [Source.Fill].
type Builder struct {
	// Options and Multipart are for the sources to set.
	Options   SendOptions
	Multipart Multipart
	// WantsAck says that received packets wait for an acknowledgement. The source that writes
	// ACKs clears it once it has written all that is owed.
	WantsAck bool
	// WantsPing asks for something small that the peer must acknowledge. It is set only on a
	// packet that no source has asked for. The source that writes the ping clears it.
	WantsPing bool
	// Optional counts the bytes that ride along if the packet is sent, but are not worth one
	// of their own. A packet that holds nothing else is dropped, and its refs are reported lost.
	Optional int

	packet   []byte // its capacity is the room
	number   uint64
	allowed  Class
	finished bool

	packetizer *Packetizer
	source     uint8 // the index of the one that is filling
}

// Reset begins the packet with this number in the space of plaintext. It may hold the
// classes up to allowed. An [Engine] does this itself.
func (b *Builder) Reset(number uint64, plaintext []byte, allowed Class) {
	*b = Builder{packet: plaintext[:0:len(plaintext)], number: number, allowed: allowed}
}

// Number returns the packet's number.
func (b *Builder) Number() uint64 { return b.number }

// Allows reports whether the packet may hold what is of this class.
func (b *Builder) Allows(class Class) bool { return class <= b.allowed }

// Room returns how many more bytes the packet can take.
func (b *Builder) Room() int { return cap(b.packet) - len(b.packet) }

// Limit keeps the packet to size bytes, which is no less than it has.
func (b *Builder) Limit(size int) { b.packet = b.packet[:len(b.packet):min(size, cap(b.packet))] }

// Append adds p to the packet. It panics if there is no room for it.
func (b *Builder) Append(p []byte) { b.SetBytes(append(b.packet, p...)) }

// Bytes returns the packet so far, with the room as its spare capacity. To write in place,
// append to it and pass the result to [Builder.SetBytes].
func (b *Builder) Bytes() []byte { return b.packet }

// SetBytes takes what [Builder.Bytes] returned, after appending. It panics if that has
// outgrown the room.
func (b *Builder) SetBytes(packet []byte) {
	b.packet = b.packet[:len(packet)]
	if len(packet) > 0 && &packet[0] != &b.packet[0] { // an append has moved the bytes
		copy(b.packet, packet)
	}
}

// Track makes the packet ack-eliciting, and has its fate reported to the source with ref.
func (b *Builder) Track(ref Ref) {
	b.Options.AckEliciting = true
	if b.packetizer != nil {
		b.packetizer.track(b.number, b.source, ref)
	}
}

// worthSending reports whether the packet holds more than its optional bytes.
func (b *Builder) worthSending() bool { return len(b.packet) > b.Optional }

// Finish keeps the later sources out of the packet.
func (b *Builder) Finish() { b.finished = true }

// fill lets each source add to the packet, in order.
func (b *Builder) fill(now time.Duration, p *Packetizer) {
	b.packetizer = p
	for i := 0; i < len(p.sources) && !b.finished; i++ {
		b.source = uint8(i)
		p.sources[i].Fill(now, b)
	}
	b.packetizer = nil
}
