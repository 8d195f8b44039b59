// Bench measures Wiresocket beside quic-go, kcp-go, kcptun, TLS over TCP and the limit
// of the machine. It needs Linux, and sends only on loopback or between network namespaces
// of its own.
//
//	go run ./bench -rows headline -markdown -svg docs/charts   # the manual's table and chart
//	go run ./bench                    # the rows on clean paths
//	go run ./bench -lossy             # the rows on an emulated link
//	go run ./bench -rows bulk-1500,loss1 -peers ours,quic -runs 9 -d 3s
//	go run ./bench -rows calls1,calls1000,stream-bulk,tunnel,tunnel0,tunnel1,tunnel5
//	go run ./bench -rows repair-events,repair-events-bursts,repair-frames,repair-frames-bursts -d 3m
//	go run ./bench relay -to 127.0.0.1:9000 -rate 100 -rtt 50ms -loss 1
//	go run ./bench chart < table.tsv   # docs/charts/paths.svg
//
// Client, server and relay are separate processes, new for each measurement. The
// transports take turns, and a figure is the median of its runs. Messages are
// numbered: a reliable one that is missing or out of order fails the command. A
// missed target does not.
//
// The rows bulk-1500 and bulk-9000 put the client and the server in a network namespace each,
// joined by a veth pair with that MTU. The namespaces have no names, and end with their
// processes. Without root and iproute2 these rows run on loopback, and say so.
//
// A call opens a stream, writes 64 bytes, ends its direction, and reads the echo to its
// end. The tunnel rows build the command, so they run only in the workspace. They skip
// kcptun, and say so, unless kcptun-server and kcptun-client are installed.
//
// The repair rows run only when named, or with -rows all. Their p99.9 rests on one event in a
// thousand, so it needs a -d of minutes.
//
// The table for chart has four columns, with tabs between: a row's name, its metric with
// the unit, and the figures of the default controller and of CUBIC. A heading is optional.
//
// To add a transport, add a file to internal/peer.
package main
