// Package netcode implements netcode 1.02, which connects game clients to dedicated
// servers over UDP. Payloads are encrypted and never repeated, but may be lost or
// reordered.
//
// A web service that knows who a player is calls [NewToken] and passes the result
// on over HTTPS. The player's program gives it to [Dial]. A server from [Listen]
// shares a [Key] with the service, and admits only the holders of its tokens.
//
// Every method is safe for concurrent use. A call that takes a context waits, and
// has sent or consumed nothing if it fails. For game loops, [Connect], TrySend and
// TryRecv never wait; [Server.Serve] takes the least CPU. Keep-alives and timeouts
// run by themselves.
//
// Of Wiresocket's layers, the package uses batchio for its sockets and event loop,
// crypto for its ciphers, and transport for the replay window.
package netcode
