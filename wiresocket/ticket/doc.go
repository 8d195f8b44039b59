// Package ticket makes and checks signed tickets, so that a matchmaker can admit players
// to a server without talking to it.
//
// An [Issuer] signs a [Ticket], the client sends it as its hello, and the server checks it
// against the [Issuers] that it trusts:
//
//	wiresocket.ServerConfig{Admit: ticket.Issuers{matchmaker}.Admit}
//
// A ticket is of no use without the client's private key. It is not one-time by itself:
// that client can connect with it any number of times until it expires. Its data is signed
// but not secret from the client.
//
// docs/admission.md specifies the format.
package ticket
