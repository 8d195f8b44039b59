// Package inner reads and writes the messages that travel inside a D. Integers are
// big-endian; reserved fields are sent as zero and ignored.
package inner

import (
	"encoding/binary"
	"errors"
)

// Version is the only one that there is.
const Version = 1

// The commands.
const (
	CmdKeepalive    = 'k'
	CmdKeepaliveAck = 'l'
	CmdRoutes       = 'n'
	CmdSlowDown     = 'c'
	CmdSpeedUp      = 'd'
	CmdStart        = 's'
	CmdContinue     = 't'
	CmdAck          = 'q'
	CmdRotate       = 'r'
	CmdUpgrade      = 'u'
	CmdVersion      = 'v'
)

// Unit is what fragments are aligned to, and their offsets count.
const Unit = 16

// ErrMalformed reports a message that is short, unknown, or of another version.
var ErrMalformed = errors.New("malformed inner message")

var be = binary.BigEndian

var minSize = [256]int{
	CmdKeepalive: 32, CmdKeepaliveAck: 32, CmdSlowDown: 8, CmdSpeedUp: 8, CmdStart: 42, CmdContinue: 10,
	CmdAck: 18, CmdRotate: 72, CmdUpgrade: 4, CmdVersion: 4, CmdRoutes: 2,
}

// Command returns the command of p, which may then go to that command's parser.
func Command(p []byte) (byte, error) {
	if len(p) < 2 || minSize[p[1]] == 0 || len(p) < minSize[p[1]] {
		return 0, ErrMalformed
	}
	// Versions could not be negotiated if these two had to agree on one.
	if p[0] != Version && p[1] != CmdUpgrade && p[1] != CmdVersion {
		return 0, ErrMalformed
	}
	return p[1], nil
}

// Keepalive is a k or, without its first two fields, an l.
type Keepalive struct {
	Attempt, TimeoutMillis uint16
	// In a k, the limit is on sending and the use is of receiving; in an l, the
	// reverse. Both are in bytes a second.
	Limit, Use uint64
	Time       int64 // Unix milliseconds
}

// Append writes k as cmd.
func (k Keepalive) Append(p []byte, cmd byte) []byte {
	p = be.AppendUint16(be.AppendUint16(append(p, Version, cmd, 0, 0), k.Attempt), k.TimeoutMillis)
	return be.AppendUint64(be.AppendUint64(be.AppendUint64(p, k.Limit), k.Use), uint64(k.Time))
}

// ParseKeepalive reads a k or an l.
func ParseKeepalive(p []byte) Keepalive {
	return Keepalive{be.Uint16(p[4:]), be.Uint16(p[6:]), be.Uint64(p[8:]), be.Uint64(p[16:]), int64(be.Uint64(p[24:]))}
}

// Advice is a c or a d.
type Advice struct {
	KiBPerSecond   uint16
	LifetimeMillis uint32
}

// Append writes a as cmd.
func (a Advice) Append(p []byte, cmd byte) []byte {
	return be.AppendUint32(be.AppendUint16(append(p, Version, cmd), a.KiBPerSecond), a.LifetimeMillis)
}

// ParseAdvice reads a c or a d.
func ParseAdvice(p []byte) Advice { return Advice{be.Uint16(p[2:]), be.Uint32(p[4:])} }

// Fragment is an s, if First is set, or else a t.
type Fragment struct {
	First, Last bool
	Seq         uint32
	Total       int      // s
	Hash        [32]byte // s
	Offset      int      // t, in bytes
	Data        []byte
}

// Append writes f. It pads a t to whole units, since the receiver drops the rest.
func (f *Fragment) Append(p []byte) []byte {
	var flags byte
	if f.Last {
		flags = 1
	}
	if f.First {
		p = be.AppendUint32(be.AppendUint16(append(p, Version, CmdStart, flags, 0), uint16(f.Total)), f.Seq)
		return append(append(p, f.Hash[:]...), f.Data...)
	}
	p = be.AppendUint32(be.AppendUint16(append(p, Version, CmdContinue, flags, 0), uint16(f.Offset/Unit)), f.Seq)
	var padding [Unit]byte
	return append(append(p, f.Data...), padding[:-len(f.Data)&(Unit-1)]...)
}

// ParseFragment reads an s or a t. Data is part of p, and holds whole units unless
// it is a whole message.
func ParseFragment(p []byte) (Fragment, error) {
	f := Fragment{First: p[1] == CmdStart, Last: p[2]&1 != 0, Seq: be.Uint32(p[6:]), Data: p[minSize[p[1]]:]}
	if f.First {
		f.Total = int(be.Uint16(p[4:]))
		f.Hash = [32]byte(p[10:])
	} else {
		f.Offset = int(be.Uint16(p[4:])) * Unit
	}
	size := len(f.Data) &^ (Unit - 1)
	if f.First && f.Last {
		size = f.Total
	}
	if size > len(f.Data) || f.Offset+size > 1<<16 || size == 0 && !f.First {
		return Fragment{}, ErrMalformed
	}
	f.Data = f.Data[:size]
	return f, nil
}

// The flags of an [Ack].
const (
	AckComplete = 0x01 // the message is whole and its hash is right
	AckRotation = 0x02 // the bitmap is the start of an r's nonce
)

// Ack is a q, for which the draft gives no body.
type Ack struct {
	Flags  byte
	Seq    uint32
	Bitmap uint64 // 1<<i for each KiB i of the message that has arrived
}

// Append writes a.
func (a Ack) Append(p []byte) []byte {
	return be.AppendUint64(be.AppendUint32(append(p, Version, CmdAck, a.Flags, 0, 0, 0), a.Seq), a.Bitmap)
}

// ParseAck reads a q.
func ParseAck(p []byte) Ack { return Ack{p[2], be.Uint32(p[6:]), be.Uint64(p[10:])} }

// Rotate is an r.
type Rotate struct {
	LifetimeMillis uint16 // of the old key
	Nonce, Key     [32]byte
}

// Append writes r.
func (r Rotate) Append(p []byte) []byte {
	p = append(be.AppendUint16(append(p, Version, CmdRotate), r.LifetimeMillis), 0, 0, 0, 0)
	return append(append(p, r.Nonce[:]...), r.Key[:]...)
}

// Ack returns the q that answers r.
func (r Rotate) Ack() Ack { return Ack{Flags: AckRotation, Bitmap: be.Uint64(r.Nonce[:])} }

// ParseRotate reads an r.
func ParseRotate(p []byte) Rotate { return Rotate{be.Uint16(p[2:]), [32]byte(p[8:]), [32]byte(p[40:])} }

// Versions is a u, with the lowest and highest version wanted, or a v, with the one
// selected and the highest known.
type Versions struct{ Low, High uint8 }

// Append writes v as cmd.
func (v Versions) Append(p []byte, cmd byte) []byte { return append(p, Version, cmd, v.Low, v.High) }

// ParseVersions reads a u or a v.
func ParseVersions(p []byte) Versions { return Versions{p[2], p[3]} }
