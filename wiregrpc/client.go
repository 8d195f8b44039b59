package wiregrpc

import (
	"context"
	"net"
	neturl "net/url"
	"slices"

	"google.golang.org/grpc"

	"github.com/wiresocket-go/stack/wiresocket"
)

// NewClient is grpc.NewClient for the server at the dialer's URL. It sets the transport
// credentials and the dialer, whatever the options say. The first call connects.
//
// Closing the client leaves the dialer open, so several clients can share its connection.
func NewClient(dialer *wiresocket.StreamDialer, options ...grpc.DialOption) (*grpc.ClientConn, error) {
	url, err := wiresocket.ParseURL(dialer.URL)
	if err != nil {
		return nil, err
	}
	dial := func(ctx context.Context, address string) (net.Conn, error) {
		return dialer.DialContext(ctx, protocol, address)
	}
	own := []grpc.DialOption{grpc.WithTransportCredentials(Credentials()), grpc.WithContextDialer(dial)}
	// The dialer resolves the host, so gRPC is told to pass it through.
	target := neturl.URL{Scheme: "passthrough", Path: "/" + url.Address()}
	return grpc.NewClient(target.String(), slices.Concat(options, own)...)
}
