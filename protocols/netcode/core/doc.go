// Package core is netcode 1.02 without I/O: the tokens, the packets, and the
// client and server as state machines. Package netcode runs these on a socket;
// use them directly to bring your own loop, transport or clock.
//
// A [Client] or [Server] starts no goroutine and reads no clock. Give it what
// arrives with Receive, then call Pull and send what it yields. Call Pull also
// after Send, Disconnect or Close, and at Deadline. Timer time is a Duration from
// any origin, and must not run backwards. Nothing here is safe for concurrent use.
//
// Quoted headings in comments are those of the netcode standard.
package core
