// Package wire turns the bytes of the Wiresocket protocol into values and
// back: the seven packet types (§3, §4), the fragment header (§4.7) and
// frames of events (§10). It does no cryptography and keeps no state.
//
// [Classify] tells what a datagram is. [ParseInit], [ParseResponse] and
// [ParseCookieReply] read the handshake's packets; [ParseHeader] reads the
// clear part of all others. Their plaintext is read by [ParseFrame] or, in a
// fragment, by [ParseFragment].
//
// Parsers accept any bytes, never panic and never allocate. A slice in a
// parsed value is a view of the input, valid for as long as the input is.
// Encoders write into the caller's buffer. Reserved bytes are written as zero
// and ignored when read. Integers are little-endian.
//
// Every error matches [ErrMalformed].
package wire
