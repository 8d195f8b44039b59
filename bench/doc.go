// Bench measures Wiresocket beside quic-go, kcp-go, TLS over TCP and the limit of
// the machine. It needs Linux, and sends only on loopback.
//
//	go run ./bench                    # the loopback rows
//	go run ./bench -lossy             # the rows on an emulated link
//	go run ./bench -rows bulk,loss1 -peers ours,quic -runs 5 -d 3s
//	go run ./bench -markdown -svg docs
//	go run ./bench relay -to 127.0.0.1:9000 -rate 100 -rtt 50ms -loss 1
//	go run ./bench chart < table.tsv   # docs/charts/paths.svg
//
// Client, server and relay are separate processes, new for each measurement. The
// transports take turns, and a figure is the median of its runs. Messages are
// numbered: a reliable one that is missing or out of order fails the command. A
// missed target does not.
//
// The table for chart has four columns, with tabs between: a row's name, its metric with
// the unit, and the figures of the default controller and of CUBIC. A heading is optional.
//
// To add a transport, add a file to internal/peer.
package main
