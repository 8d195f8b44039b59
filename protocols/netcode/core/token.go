package core

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/wiresocket-go/stack/crypto"
)

// Sizes in bytes.
const (
	TokenSize    = 2048
	UserDataSize = 256
	MaxPayload   = 1200
)

// MaxAddresses is the most servers that a token can list.
const MaxAddresses = 32

const (
	version     = "NETCODE 1.02\x00"
	privateSize = 1024
	addressIPv4 = 1 // the standard's checks say 0 and 1; its layout, and every peer, 1 and 2
	addressIPv6 = 2
)

var le = binary.LittleEndian

// Terms is what both halves of a connect token say ("Connect Token").
type Terms struct {
	// TimeoutSeconds is the silence that ends a connection. Unless positive, none does.
	TimeoutSeconds int32
	// Addresses lists 1 to 32 servers.
	Addresses                      []netip.AddrPort
	ClientToServer, ServerToClient crypto.Key
}

// PrivateToken is the half of a connect token that only servers can read.
type PrivateToken struct {
	ClientID uint64
	Terms
	UserData [UserDataSize]byte
}

// Token is a connect token as a client sees it.
type Token struct {
	ProtocolID       uint64
	Created, Expires uint64 // Unix seconds
	Nonce            [crypto.XNonceSize]byte
	Private          [privateSize]byte // a sealed PrivateToken
	Terms
}

// Seal fills t.Private, which binds t's ProtocolID, Expires and Nonce.
func (t *Token) Seal(key crypto.Key, private *PrivateToken) error {
	plain := make([]byte, privateSize-crypto.TagSize)
	b, err := private.appendTo(le.AppendUint64(plain[:0], private.ClientID))
	if err != nil {
		return err
	}
	copy(plain[len(b):], private.UserData[:])
	crypto.SealX(t.Private[:0], key, t.Nonce, plain, t.appendBound(nil))
	return nil
}

// appendBound appends the associated data of the private token.
func (t *Token) appendBound(b []byte) []byte {
	return le.AppendUint64(le.AppendUint64(append(b, version...), t.ProtocolID), t.Expires)
}

// MarshalBinary returns the [TokenSize] bytes that a client is given.
func (t *Token) MarshalBinary() ([]byte, error) {
	b := append(make([]byte, 0, TokenSize), version...)
	for _, n := range []uint64{t.ProtocolID, t.Created, t.Expires} {
		b = le.AppendUint64(b, n)
	}
	b, err := t.appendTo(append(append(b, t.Nonce[:]...), t.Private[:]...))
	if err != nil {
		return nil, err
	}
	return b[:TokenSize], nil
}

// ParseToken reads a connect token and makes a client's checks on it ("Request
// Connect Token"). Its errors match [ErrInvalidToken].
func ParseToken(b []byte) (*Token, error) {
	if len(b) != TokenSize {
		return nil, fmt.Errorf("%w: it has %d bytes, not %d", ErrInvalidToken, len(b), TokenSize)
	}
	r := reader(b)
	if string(r.take(len(version))) != version {
		return nil, fmt.Errorf("%w: not of version 1.02", ErrInvalidToken)
	}
	t := &Token{ProtocolID: r.uint64(), Created: r.uint64(), Expires: r.uint64()}
	if t.Created > t.Expires {
		return nil, fmt.Errorf("%w: it expires before it was created", ErrInvalidToken)
	}
	r.fill(t.Nonce[:])
	r.fill(t.Private[:])
	if err := t.read(&r); err != nil {
		return nil, err
	}
	return t, nil
}

func checkAddressCount(n uint64) error {
	if n < 1 || n > MaxAddresses {
		return fmt.Errorf("%w: it has %d addresses, not 1 to %d", ErrInvalidToken, n, MaxAddresses)
	}
	return nil
}

func (t *Terms) appendTo(b []byte) ([]byte, error) {
	if err := checkAddressCount(uint64(len(t.Addresses))); err != nil {
		return nil, err
	}
	b = le.AppendUint32(le.AppendUint32(b, uint32(t.TimeoutSeconds)), uint32(len(t.Addresses)))
	for _, a := range t.Addresses {
		switch ip := a.Addr(); {
		case ip.Is4():
			b = append(append(b, addressIPv4), ip.AsSlice()...)
		case ip.Is6():
			groups := swapPairs(ip.As16())
			b = append(append(b, addressIPv6), groups[:]...)
		default:
			return nil, fmt.Errorf("%w: an address is empty", ErrInvalidToken)
		}
		b = le.AppendUint16(b, a.Port())
	}
	return append(append(b, t.ClientToServer[:]...), t.ServerToClient[:]...), nil
}

func (t *Terms) read(r *reader) error {
	t.TimeoutSeconds = int32(le.Uint32(r.take(4)))
	count := le.Uint32(r.take(4))
	if err := checkAddressCount(uint64(count)); err != nil {
		return err
	}
	t.Addresses = make([]netip.AddrPort, count)
	for i := range t.Addresses {
		var ip netip.Addr
		switch kind := r.take(1)[0]; kind {
		case addressIPv4:
			ip = netip.AddrFrom4([4]byte(r.take(4)))
		case addressIPv6:
			ip = netip.AddrFrom16(swapPairs([16]byte(r.take(16))))
		default:
			return fmt.Errorf("%w: unknown address type %d", ErrInvalidToken, kind)
		}
		t.Addresses[i] = netip.AddrPortFrom(ip, le.Uint16(r.take(2)))
	}
	r.fill(t.ClientToServer[:])
	r.fill(t.ServerToClient[:])
	return nil
}

// swapPairs converts between network order and eight little-endian groups.
func swapPairs(ip [16]byte) [16]byte {
	for i := 0; i < len(ip); i += 2 {
		ip[i], ip[i+1] = ip[i+1], ip[i]
	}
	return ip
}

// canonical returns the form in which addresses are compared. A token has no
// room for a zone, and may hold IPv4 mapped into IPv6.
func canonical(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap().WithZone(""), a.Port())
}

// A reader walks a token. It checks no lengths, because tokens have fixed sizes
// that hold the longest list of addresses.
type reader []byte

func (r *reader) take(n int) []byte {
	b := (*r)[:n]
	*r = (*r)[n:]
	return b
}

func (r *reader) fill(dst []byte) { copy(dst, r.take(len(dst))) }

func (r *reader) uint64() uint64 { return le.Uint64(r.take(8)) }
