package transport

import "fmt"

// AppendKeyLog appends the session's line of a key log, with which "wiresocket decode" opens
// captured packets. Whoever has the line can read and forge the session's packets.
//
//	WIRESOCKET_SESSION_1 PROFILE CIPHER INDEX KEY INDEX KEY
//
// PROFILE is "extended" if the header is authenticated, and "v1" if not. Each key follows the
// receiver index of the packets that it seals, and both are in hex. The line ends with a newline.
func (c *Config) AppendKeyLog(dst []byte) []byte {
	profile := "v1"
	if c.AuthenticateHeader {
		profile = "extended"
	}
	// The keys are copied, so that a Config need not be on the heap.
	return fmt.Appendf(dst, "WIRESOCKET_SESSION_1 %s %s %08x %x %08x %x\n",
		profile, c.Cipher, c.RemoteIndex, [32]byte(c.SendKey), c.LocalIndex, [32]byte(c.RecvKey))
}
