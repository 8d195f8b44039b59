module github.com/wiresocket-go/stack/cmd/wiresocket

go 1.26.0

require (
	github.com/cheggaaa/pb/v3 v3.3.0
	github.com/gopacket/gopacket v1.8.0
	github.com/prometheus/client_golang v1.25.0
	github.com/spf13/cobra v1.10.2
	github.com/stretchr/testify v1.12.1
	github.com/wiresocket-go/stack/batchio v0.1.0
	github.com/wiresocket-go/stack/conformance v0.1.0
	github.com/wiresocket-go/stack/crypto v0.1.0
	github.com/wiresocket-go/stack/metrics v0.1.0
	github.com/wiresocket-go/stack/reliability v0.1.0
	github.com/wiresocket-go/stack/transport v0.1.0
	github.com/wiresocket-go/stack/wire v0.1.0
	github.com/wiresocket-go/stack/wiresocket v0.1.0
	go.uber.org/goleak v1.3.0
	golang.org/x/net v0.64.0
	golang.org/x/sys v0.50.0
	golang.org/x/term v0.48.0
	golang.org/x/text v0.44.0
)

require (
	filippo.io/edwards25519 v1.2.0 // indirect
	github.com/VividCortex/ewma v1.2.0 // indirect
	github.com/beorn7/perks v1.0.1 // indirect
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/clipperhouse/uax29/v2 v2.2.0 // indirect
	github.com/fatih/color v1.19.0 // indirect
	github.com/flynn/noise v1.1.0 // indirect
	github.com/inconshreveable/mousetrap v1.1.0 // indirect
	github.com/klauspost/cpuid/v2 v2.3.0 // indirect
	github.com/klauspost/reedsolomon v1.14.2 // indirect
	github.com/mattn/go-colorable v0.1.16 // indirect
	github.com/mattn/go-isatty v0.0.24 // indirect
	github.com/mattn/go-runewidth v0.0.31 // indirect
	github.com/munnerz/goautoneg v0.0.0-20191010083416-a7dc8b61c822 // indirect
	github.com/prometheus/client_model v0.6.3 // indirect
	github.com/prometheus/common v0.72.0 // indirect
	github.com/prometheus/procfs v0.22.0 // indirect
	github.com/spf13/pflag v1.0.9 // indirect
	github.com/wiresocket-go/stack/channel v0.1.0 // indirect
	github.com/wiresocket-go/stack/fec v0.1.0 // indirect
	github.com/wiresocket-go/stack/handshake v0.1.0 // indirect
	github.com/wiresocket-go/stack/protocols/dilation v0.1.0 // indirect
	github.com/wiresocket-go/stack/protocols/iwp v0.1.0 // indirect
	github.com/wiresocket-go/stack/protocols/netcode v0.1.0 // indirect
	github.com/wiresocket-go/stack/protocols/tomtp v0.1.0 // indirect
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	golang.org/x/crypto v0.60.0 // indirect
	google.golang.org/protobuf v1.36.12 // indirect
)

replace (
	github.com/wiresocket-go/stack/batchio => ../../batchio
	github.com/wiresocket-go/stack/channel => ../../channel
	github.com/wiresocket-go/stack/conformance => ../../conformance
	github.com/wiresocket-go/stack/crypto => ../../crypto
	github.com/wiresocket-go/stack/fec => ../../fec
	github.com/wiresocket-go/stack/handshake => ../../handshake
	github.com/wiresocket-go/stack/metrics => ../../metrics
	github.com/wiresocket-go/stack/protocols/dilation => ../../protocols/dilation
	github.com/wiresocket-go/stack/protocols/iwp => ../../protocols/iwp
	github.com/wiresocket-go/stack/protocols/netcode => ../../protocols/netcode
	github.com/wiresocket-go/stack/protocols/tomtp => ../../protocols/tomtp
	github.com/wiresocket-go/stack/reliability => ../../reliability
	github.com/wiresocket-go/stack/transport => ../../transport
	github.com/wiresocket-go/stack/wire => ../../wire
	github.com/wiresocket-go/stack/wiresocket => ../../wiresocket
)
