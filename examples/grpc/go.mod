module github.com/wiresocket-go/stack/examples/grpc

go 1.26.0

require (
	github.com/stretchr/testify v1.12.1
	github.com/wiresocket-go/stack/wiregrpc v0.1.0
	github.com/wiresocket-go/stack/wiresocket v0.1.0
	google.golang.org/grpc v1.86.0
)

require (
	github.com/flynn/noise v1.1.0 // indirect
	github.com/klauspost/cpuid/v2 v2.3.0 // indirect
	github.com/klauspost/reedsolomon v1.14.2 // indirect
	github.com/wiresocket-go/stack/batchio v0.1.0 // indirect
	github.com/wiresocket-go/stack/channel v0.1.0 // indirect
	github.com/wiresocket-go/stack/crypto v0.1.0 // indirect
	github.com/wiresocket-go/stack/fec v0.1.0 // indirect
	github.com/wiresocket-go/stack/handshake v0.1.0 // indirect
	github.com/wiresocket-go/stack/reliability v0.1.0 // indirect
	github.com/wiresocket-go/stack/transport v0.1.0 // indirect
	github.com/wiresocket-go/stack/wire v0.1.0 // indirect
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	golang.org/x/crypto v0.60.0 // indirect
	golang.org/x/net v0.64.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
	golang.org/x/text v0.44.0 // indirect
	google.golang.org/genproto/googleapis/rpc v0.0.0-20260921155816-b14227669459 // indirect
	google.golang.org/protobuf v1.36.12 // indirect
)

// In the workspace, kcp-go in bench requires this version. It brings an old genproto,
// whose packages clash with those of genproto/googleapis/rpc.
exclude google.golang.org/grpc v1.31.0

replace (
	github.com/wiresocket-go/stack/batchio => ../../batchio
	github.com/wiresocket-go/stack/channel => ../../channel
	github.com/wiresocket-go/stack/crypto => ../../crypto
	github.com/wiresocket-go/stack/fec => ../../fec
	github.com/wiresocket-go/stack/handshake => ../../handshake
	github.com/wiresocket-go/stack/reliability => ../../reliability
	github.com/wiresocket-go/stack/transport => ../../transport
	github.com/wiresocket-go/stack/wire => ../../wire
	github.com/wiresocket-go/stack/wiregrpc => ../../wiregrpc
	github.com/wiresocket-go/stack/wiresocket => ../../wiresocket
)
