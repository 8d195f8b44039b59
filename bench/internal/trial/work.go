package trial

// Work is what a trial's client and server do.
type Work string

// The kinds of work.
const (
	Flood      Work = "flood"      // send as fast as possible, on Conns connections
	Transfer   Work = "transfer"   // send a fixed amount, and wait for it
	Priority   Work = "priority"   // a flood, with pings on a stream of higher priority
	Latency    Work = "latency"    // Rate messages a second, timed one way
	PingPong   Work = "pingpong"   // one echo at a time
	Calls      Work = "calls"      // Callers echoes at a time, each on a new stream of one connection
	Handshakes Work = "handshakes" // connect, echo and close
	X25519     Work = "x25519"     // only a handshake's curve arithmetic
	Idle       Work = "idle"       // hold Conns connections
	Clients    Work = "clients"    // Conns connections, each with 20 echoes a second
	Broadcast  Work = "broadcast"  // the server sends Conns connections 30 snapshots a second
)

var works = map[Work]func(*client) error{
	Flood: (*client).flood, Transfer: (*client).transfer, Priority: (*client).flood, Latency: (*client).latency,
	PingPong: (*client).pingPong, Handshakes: (*client).handshakes, X25519: (*client).x25519,
	Idle: (*client).idle, Clients: (*client).clients, Calls: (*client).calls, Broadcast: (*client).broadcast,
}
