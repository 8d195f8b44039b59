package decode

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// A sessionKey opens one direction of a session, and keeps what its packets have shown.
type sessionKey struct {
	loggedKey
	reverse  *sessionKey
	counters *transport.ReplayWindow // made on first use
	sender   sender                  // zero until an Attach has named the connection
}

func (k *loggedKey) profile() string {
	if k.extended {
		return "extended"
	}
	return "v1"
}

func (k *loggedKey) open(counter uint64, packet []byte) (plaintext []byte, ok bool) {
	var header []byte
	if k.extended {
		header = packet[:wire.HeaderSize]
	}
	plaintext, err := crypto.NewAEAD(k.cipher, k.secret).Open(nil, counter, packet[wire.HeaderSize:], header)
	return plaintext, err == nil
}

// isFresh reports whether a receiver's replay window takes a counter (§8), and records it.
func (k *sessionKey) isFresh(counter uint64) bool {
	if k.counters == nil {
		k.counters = transport.NewReplayWindow(transport.DefaultReplayWindow)
	}
	fresh := k.counters.Check(counter)
	if fresh {
		k.counters.Commit(counter)
	}
	return fresh
}

// knowsReceiver reports whether b could be a sealed packet of a logged session. l may be nil.
func (l *KeyLog) knowsReceiver(b []byte) bool {
	if l == nil || len(b) < wire.HeaderSize || wire.Type(b[0]) < wire.TypeData || wire.Type(b[0]) > wire.TypeFragment {
		return false
	}
	return len(l.byReceiver[binary.LittleEndian.Uint32(b[4:])]) > 0
}

// open tries each key of the packet's receiver index.
func (l *KeyLog) open(h wire.Header, packet []byte) (*sessionKey, []byte, error) {
	keys := l.byReceiver[h.Receiver]
	for i, key := range keys {
		if plaintext, ok := key.open(h.Counter, packet); ok {
			keys[i] = keys[0] // the next packet is likely to be of this session too
			keys[0] = key
			return key, plaintext, nil
		}
	}
	if len(keys) == 0 {
		if len(l.byReceiver[bits.ReverseBytes32(h.Receiver)]) > 0 {
			return nil, nil, errors.New("not opened: the key log has this receiver index only with its bytes reversed")
		}
		return nil, nil, errors.New("not opened: the key log has no session with this receiver index")
	}
	for _, key := range keys {
		if mistake := key.findMistake(h.Counter, packet); mistake != "" {
			return nil, nil, fmt.Errorf("not opened: unlike what the key log says, it is sealed %s", mistake)
		}
	}
	return nil, nil, errors.New("not opened: no logged key of this receiver index authenticates it, so the key, the nonce or a byte is wrong")
}

// findMistake tries the usual mistakes of a new implementation, and names one that explains a packet.
func (k *sessionKey) findMistake(counter uint64, packet []byte) string {
	otherHeader, otherCipher := k.loggedKey, k.loggedKey
	otherHeader.extended = !k.extended
	otherCipher.cipher = crypto.AES256GCM
	if k.cipher == crypto.AES256GCM {
		otherCipher.cipher = crypto.ChaCha20Poly1305
	}
	header := "with the header as associated data"
	if k.extended {
		header = "without the header as associated data"
	}
	for _, try := range []struct {
		key     loggedKey
		counter uint64
		mistake string
	}{
		{k.reverse.loggedKey, counter, "with the key of the other direction"},
		{otherHeader, counter, header},
		{otherCipher, counter, "with " + otherCipher.cipher.String()},
		{k.loggedKey, bits.ReverseBytes64(counter), "with the counter's bytes reversed in the nonce"},
		{k.loggedKey, counter + 1, "with the next counter as the nonce"},
		{k.loggedKey, counter - 1, "with the previous counter as the nonce"},
	} {
		if _, ok := try.key.open(try.counter, packet); ok {
			return try.mistake
		}
	}
	return ""
}
