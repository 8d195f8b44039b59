package core

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
)

var longestList = listing(slices.Repeat([]netip.AddrPort{second}, MaxAddresses)...)

// padded gives input the size without which a parser would look no further.
func padded(input []byte, size int) []byte {
	b := make([]byte, size)
	copy(b, input)
	return b
}

func FuzzParseToken(f *testing.F) {
	for _, token := range []*Token{newToken(f, 1), newToken(f, 1, longestList)} {
		b, err := token.MarshalBinary()
		require.NoError(f, err)
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, b := range [][]byte{input, padded(input, TokenSize)} {
			token, err := ParseToken(b)
			if err != nil {
				require.ErrorIs(t, err, ErrInvalidToken)
				continue
			}
			written, err := token.MarshalBinary()
			require.NoError(t, err)
			again, err := ParseToken(written)
			require.NoError(t, err)
			require.Equal(t, token, again)
		}
	})
}

// The input is tried as a request, and sealed as the private token of one.
func FuzzOpenRequest(f *testing.F) {
	token := newToken(f, 1, longestList)
	plain, err := token.appendTo(make([]byte, 8))
	require.NoError(f, err)
	f.Add(plain)
	f.Add(token.AppendRequest(nil))
	f.Fuzz(func(t *testing.T, input []byte) {
		_, err := OpenRequest(slices.Clone(input), crypto.Key{2}, testProtocol, epoch)
		require.Error(t, err)

		sealed := *token
		crypto.SealX(sealed.Private[:0], testKey, token.Nonce, padded(input, privateSize-crypto.TagSize), token.appendBound(nil))
		private, err := OpenRequest(sealed.AppendRequest(nil), testKey, testProtocol, epoch)
		if err != nil {
			require.ErrorIs(t, err, ErrInvalidToken)
			return
		}
		require.NoError(t, sealed.Seal(testKey, private))
		again, err := OpenRequest(sealed.AppendRequest(nil), testKey, testProtocol, epoch)
		require.NoError(t, err)
		require.Equal(t, private, again)
	})
}

func FuzzOpenChallengeToken(f *testing.F) {
	f.Add(make([]byte, challengeSize), uint64(1))
	key := crypto.NewAEAD(crypto.ChaCha20Poly1305, testKey)
	f.Fuzz(func(t *testing.T, input []byte, sequence uint64) {
		_, err := OpenChallengeToken(input, key, sequence)
		require.Error(t, err)
		token := ChallengeToken{^sequence, [UserDataSize]byte(padded(input, UserDataSize))}
		opened, err := OpenChallengeToken(token.Seal(nil, key, sequence), key, sequence)
		require.NoError(t, err)
		require.Equal(t, token, opened)
	})
}

// The input is tried as a datagram, and sealed as the body of one.
func FuzzCodec(f *testing.F) {
	for packet := range TypeDisconnect + 1 {
		f.Add(bodies[packet], byte(packet), uint64(1)<<(9*packet))
	}
	terms := &Terms{ClientToServer: testKey, ServerToClient: testKey}
	f.Fuzz(func(t *testing.T, input []byte, kind byte, sequence uint64) {
		for _, codec := range []*Codec{NewClientCodec(1, terms), NewServerCodec(1, terms)} {
			_, err := codec.Open(slices.Clone(input))
			require.Error(t, err)
			p := Packet{PacketType(kind & 0xf), sequence, append([]byte{}, input...)}
			opened, err := codec.Open(codec.Seal(nil, p))
			require.Equal(t, codec.reads(p.Type) && p.Type.fits(len(input)), err == nil)
			if err == nil {
				require.Equal(t, p, opened)
			}
		}
	})
}

// Each byte is a step by one of four token holders, who share two ids and one slot.
func FuzzServer(f *testing.F) {
	f.Add([]byte{0, 3, 5, 8, 11, 6, 8, 11, 7, 0xff, 16, 19})
	f.Fuzz(func(t *testing.T, steps []byte) {
		b := newServerBench(t, ServerConfig{MaxClients: 1})
		callers := []*caller{b.caller(0), b.caller(1), b.caller(0), b.caller(1)}
		challenge, used := bodies[TypeResponse], map[netip.AddrPort]bool{}
		var connected *Peer
		for _, step := range steps {
			switch c, packet := callers[step>>3&3], PacketType(step&7); packet {
			case typeRequest:
				_ = c.request()
			case TypeResponse:
				_ = c.send(packet, challenge)
			case 7:
				b.wait(time.Duration(step>>3) * 2 * tick)
			default:
				_ = c.send(packet, bodies[packet])
			}
			for _, c := range callers {
				for _, p := range c.replies() { // which fails on a repeated sequence number
					if p.Type == TypeChallenge {
						challenge = p.Body
					}
				}
			}
			for _, ev := range b.events() {
				if ev.Kind == Connected {
					require.Nil(t, connected)
					require.False(t, used[ev.Peer.Addr], "a token connected twice")
					connected, used[ev.Peer.Addr] = ev.Peer, true
				}
				require.Same(t, connected, ev.Peer)
				if ev.Kind == Disconnected {
					connected = nil
				}
			}
		}
	})
}
