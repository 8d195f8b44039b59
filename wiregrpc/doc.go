// Package wiregrpc runs gRPC over Wiresocket's streams, with the peer's key as its
// AuthInfo. It is a module of its own, so that only those who import it depend on gRPC.
//
// A server:
//
//	server := grpc.NewServer(grpc.Creds(wiregrpc.Credentials()))
//	err := server.Serve(listener.AllStreams())
//
// A client:
//
//	dialer := &wiresocket.StreamDialer{URL: url}
//	defer dialer.Close()
//	client, err := wiregrpc.NewClient(dialer)
//
// A handler or an interceptor learns who calls from [PeerKey]. A client's key is new for
// each connection unless its DialConfig has one, and a listener admits any key unless
// its ServerConfig has Authorize.
package wiregrpc
