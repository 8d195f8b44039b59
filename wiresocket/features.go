package wiresocket

// Features is a set of what both ends of a connection can do. A call that needs a
// feature which is not in it fails with [errors.ErrUnsupported].
type Features uint32

// FeatureExtended is the extended profile: rekeys and outages that lose nothing, half-closes,
// reopened channels, and reasons for a close. Every other feature implies it.
const FeatureExtended Features = 1 << 31

// FeatureECN says that both ends report the marks of explicit congestion notification. Whether
// the sockets and the path carry them is tested during a transfer, and shown in [Stats].
const FeatureECN Features = 1

// FeatureStreams says that either end can call [Conn.OpenStream].
const FeatureStreams Features = 2

// FeatureRealTime says that either end can call [Channel.SetUnreliable].
const FeatureRealTime Features = 4

// FeatureRepair says that either end can call [Channel.SetRepair].
const FeatureRepair Features = 8

// FeaturePostQuantum says that every session of the connection has had the post-quantum exchange.
const FeaturePostQuantum Features = 16

// FeatureAdmission says that the server's Admit has seen the client's hello.
const FeatureAdmission Features = 32

// Has reports whether f holds all of want.
func (f Features) Has(want Features) bool { return f&want == want }

// Features returns what both ends have. It can change when a persistent connection is reset.
func (c *Conn) Features() Features {
	c.driver.Lock()
	defer c.driver.Unlock()
	return Features(c.driver.Core.Features())
}
