// Package link is one Dilation connection as bytes: the greeting, the Noise
// handshake, frames and records ("L2 protocol" and "L3 protocol"). It does no
// I/O. Most programs need only the dilation package.
package link

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/flynn/noise"
)

const (
	leaderGreeting   = "Magic-Wormhole Dilation Handshake v1 Leader\n\n"
	followerGreeting = "Magic-Wormhole Dilation Handshake v1 Follower\n\n"

	lengthSize    = 4
	tagSize       = 16
	handshakeSize = 32 + tagSize
	maxPlaintext  = noise.MaxMsgLen - tagSize
)

// stage is what a Link expects of the peer.
type stage uint8

const (
	wantGreeting stage = iota
	wantHandshake
	wantKCM
	wantRecords
)

// Link is one end of a connection. Send its [Link.Output], and [Link.Feed] it
// what it [Link.Need]s, until it yields a KCM. The Leader then selects the
// connection by sending a KCM too. From there on, one goroutine may seal while
// another feeds.
type Link struct {
	leader     bool
	greeting   string // the peer's
	handshake  *noise.HandshakeState
	send, recv *noise.CipherState
	output     []byte

	stage stage
	left  uint32 // of the current frame
	long  Record // the header of the next piece, if More is set
	err   error
}

// New returns a Link for the dilation key. rand supplies the ephemeral key.
func New(key [32]byte, leader bool, rand io.Reader) (*Link, error) {
	handshake, err := noise.NewHandshakeState(noise.Config{
		CipherSuite:  noise.NewCipherSuite(noise.DH25519, noise.CipherChaChaPoly, noise.HashBLAKE2s),
		Pattern:      noise.HandshakeNN,
		PresharedKey: key[:],
		Initiator:    leader,
		Random:       rand,
	})
	if err != nil {
		return nil, fmt.Errorf("link: %w", err)
	}
	ours, theirs := followerGreeting, leaderGreeting
	if leader {
		ours, theirs = theirs, ours
	}
	return &Link{leader: leader, greeting: theirs, handshake: handshake, output: []byte(ours)}, nil
}

// Output hands over the handshake bytes that are due, the Follower's KCM included.
func (l *Link) Output() []byte {
	out := l.output
	l.output = nil
	return out
}

// Need returns how many bytes [Link.Feed] takes next, at most 65535.
func (l *Link) Need() int {
	switch {
	case l.stage == wantGreeting:
		return len(l.greeting)
	case l.left == 0:
		return lengthSize
	}
	return int(min(l.left, noise.MaxMsgLen))
}

// Feed takes exactly [Link.Need] bytes, and reports whether they gave a record.
// It decrypts in place, so the payload lies in b. An error is final.
func (l *Link) Feed(b []byte) (r Record, ok bool, err error) {
	switch {
	case l.err != nil:
	case len(b) != l.Need():
		l.err = fmt.Errorf("link: fed %d bytes, need %d", len(b), l.Need())
	case l.stage == wantGreeting:
		l.err = l.readGreeting(b)
	case l.left == 0:
		l.err = l.readLength(binary.BigEndian.Uint32(b))
	case l.stage == wantHandshake:
		l.err = l.readHandshake(b)
	default:
		r, l.err = l.readPiece(b)
		ok = l.err == nil
	}
	return r, ok, l.err
}

func (l *Link) readGreeting(b []byte) error {
	if string(b) != l.greeting {
		return fmt.Errorf("link: wrong greeting %q", b)
	}
	l.stage = wantHandshake
	if l.leader {
		return l.writeHandshake()
	}
	return nil
}

func (l *Link) readLength(n uint32) error {
	last := (n-1)%noise.MaxMsgLen + 1 // the size of the frame's last Noise message
	if n == 0 || last <= tagSize || l.stage == wantHandshake && n != handshakeSize || l.stage == wantKCM && n != 1+tagSize {
		return fmt.Errorf("link: impossible frame length %d", n)
	}
	l.left = n
	return nil
}

func (l *Link) writeHandshake() (err error) {
	l.output = binary.BigEndian.AppendUint32(l.output, handshakeSize)
	// The ciphers come with the second message, which is the Follower's.
	l.output, l.recv, l.send, err = l.handshake.WriteMessage(l.output, nil)
	return err
}

func (l *Link) readHandshake(b []byte) (err error) {
	_, l.send, l.recv, err = l.handshake.ReadMessage(nil, b)
	if err != nil {
		return fmt.Errorf("link: handshake: %w", err)
	}
	if !l.leader {
		err = l.writeHandshake()
		if err != nil {
			return err
		}
		l.output, err = l.Seal(l.output, Record{Type: KCM}.Append(nil))
	}
	l.stage = wantKCM
	l.left = 0
	l.handshake = nil
	return err
}

func (l *Link) readPiece(b []byte) (Record, error) {
	l.left -= uint32(len(b))
	plaintext, err := l.recv.Decrypt(b[:0], nil, b)
	if err != nil {
		return Record{}, fmt.Errorf("link: %w", err)
	}
	r := l.long
	if r.More {
		r.Payload = plaintext
	} else {
		r, err = parseRecord(plaintext)
		if err != nil {
			return Record{}, err
		}
	}
	r.More = l.left > 0
	if (r.Type == KCM) != (l.stage == wantKCM) || r.More && r.Type != Data {
		return Record{}, fmt.Errorf("link: record of type %d is out of place or too long", r.Type)
	}
	l.stage = wantRecords
	l.long = r
	l.long.Payload = nil
	l.long.Offset = r.Offset + int64(len(r.Payload))
	return r, nil
}

// Seal appends the frame for the plaintext of a record, in as many Noise
// messages as that takes.
func (l *Link) Seal(dst, record []byte) ([]byte, error) {
	if l.send == nil {
		return dst, errors.New("link: the handshake is not done")
	}
	n := int64(len(record))
	n += (n + maxPlaintext - 1) / maxPlaintext * tagSize
	if n == 0 || n >= 1<<32 {
		return dst, fmt.Errorf("link: no frame holds a record of %d bytes", len(record))
	}
	dst = binary.BigEndian.AppendUint32(dst, uint32(n))
	for len(record) > 0 {
		piece := record[:min(len(record), maxPlaintext)]
		record = record[len(piece):]
		var err error
		dst, err = l.send.Encrypt(dst, nil, piece)
		if err != nil {
			return dst, fmt.Errorf("link: %w", err)
		}
	}
	return dst, nil
}
