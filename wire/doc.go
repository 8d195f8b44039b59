// Package wire turns the bytes of Wiresocket, a protocol for encrypted event
// streams over UDP, into values and back: the seven packet types, the fragment
// header and frames of events. It does no cryptography, keeps no state and needs
// only the standard library.
//
// [Classify] tells what a datagram is. [ParseInit], [ParseResponse] and
// [ParseCookieReply] read the handshake's packets; [ParseHeader] reads the
// clear part of all others. Their plaintext is read by [ParseFrame] or, in a
// fragment, by [ParseFragment].
//
// Parsers accept any bytes, never panic and never allocate. A slice in a
// parsed value is a view of the input, valid for as long as the input is.
// Encoders write into the caller's buffer. Reserved bytes are written as zero
// and ignored when read. Integers are little-endian. Every error matches
// [ErrMalformed].
//
// "v1" is the protocol as published, and "§" cites a section of its
// specification. The "extended profile" is this project's addition, which two
// ends agree on in the handshake by way of [Params]. Its frames hold an [Item]
// list, which [ParseItems] reads.
package wire
