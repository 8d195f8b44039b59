package wiregrpc

import (
	"context"
	"fmt"
	"net"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"

	"github.com/wiresocket-go/stack/wiresocket"
)

const protocol = "wiresocket"

// AuthInfo is what gRPC's peer.Peer holds for a connection with [Credentials].
type AuthInfo struct {
	credentials.CommonAuthInfo

	// Key is the one that the peer proved in the handshake.
	Key wiresocket.PublicKey
}

// AuthType returns "wiresocket".
func (AuthInfo) AuthType() string { return protocol }

// PeerKey returns the key of the client whose call has this context. It returns false if
// the call did not come over a connection with [Credentials].
func PeerKey(ctx context.Context) (wiresocket.PublicKey, bool) {
	p, ok := peer.FromContext(ctx)
	if !ok {
		return wiresocket.PublicKey{}, false
	}
	info, ok := p.AuthInfo.(AuthInfo)
	return info.Key, ok
}

// Credentials returns transport credentials for a client or a server. They add no bytes,
// since a stream is already encrypted and its peer is known. So they refuse any
// connection that is not a [*wiresocket.Stream], even one that wraps it.
func Credentials() credentials.TransportCredentials { return streamCredentials{} }

type streamCredentials struct{}

func (c streamCredentials) ClientHandshake(_ context.Context, _ string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return c.ServerHandshake(conn)
}

func (streamCredentials) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	stream, ok := conn.(*wiresocket.Stream)
	if !ok {
		_ = conn.Close() // the refusal is the error that matters
		return nil, nil, fmt.Errorf("wiregrpc: the connection is a %T, not a *wiresocket.Stream", conn)
	}
	level := credentials.CommonAuthInfo{SecurityLevel: credentials.PrivacyAndIntegrity}
	return stream, AuthInfo{CommonAuthInfo: level, Key: stream.Conn().PeerKey()}, nil
}

func (streamCredentials) Info() credentials.ProtocolInfo {
	return credentials.ProtocolInfo{SecurityProtocol: protocol}
}

func (c streamCredentials) Clone() credentials.TransportCredentials { return c }

// OverrideServerName has no effect, since a server is known by its key and not by a name.
func (streamCredentials) OverrideServerName(string) error { return nil }
