// Package wiresocket carries encrypted events over UDP, on up to 256 channels a
// connection. Each channel is unreliable until its sender calls
// [Channel.SetReliable]; then its events arrive once and in order.
//
//	ln, err := wiresocket.Listen(":9000", wiresocket.ServerConfig{Key: key})
//	conn, err := ln.Accept(ctx)
//
//	conn, err := wiresocket.Dial(ctx, "wiresocket://KEY@host:9000", wiresocket.DialConfig{})
//	ch := conn.Channel(5)
//	ch.SetReliable(wiresocket.ReliableCfg{})
//	err = ch.Send(ctx, wiresocket.Event{Type: 1, Payload: p})
//	ev, err := ch.Recv(ctx)
//
// Two ends of this package agree on an extended profile, which fills lossy links
// and keeps a connection through rekeys, address changes and outages. With any
// other peer, every byte is plain Wiresocket v1.
//
// Beside its channels, a connection carries any number of streams of bytes. [Conn.OpenStream]
// returns one as a [net.Conn], and [Listener.AllStreams] and [StreamDialer] put net/http on them.
//
// An [Inbox] serves all of a listener's peers from one loop, and an [Endpoint] dials and
// listens on a socket of the caller's.
//
// # Blocking and errors
//
// All methods are safe for concurrent use. A call that blocks takes a context, and
// one that fails has queued and consumed nothing. Sending and receiving each have a
// Try form that never waits. Errors tell their causes apart through [errors.Is].
//
// # Closing
//
// Close and Shutdown wait until the peer holds all reliable events, or return an
// [UndeliveredError] that says which it may not. Abort does not wait. Always close
// a connection, also one that the peer has closed: that frees its unread events.
//
// The package prints nothing and reads no environment variable. It has had no
// outside security audit.
package wiresocket
