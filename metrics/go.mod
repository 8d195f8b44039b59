module github.com/wiresocket-go/stack/metrics

go 1.26.0

require (
	github.com/prometheus/client_golang v1.25.0
	github.com/stretchr/testify v1.12.1
	github.com/wiresocket-go/stack/batchio v0.1.0
	github.com/wiresocket-go/stack/wiresocket v0.1.0
)

require (
	github.com/beorn7/perks v1.0.1 // indirect
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/flynn/noise v1.1.0 // indirect
	github.com/klauspost/cpuid/v2 v2.3.0 // indirect
	github.com/klauspost/reedsolomon v1.14.2 // indirect
	github.com/munnerz/goautoneg v0.0.0-20191010083416-a7dc8b61c822 // indirect
	github.com/prometheus/client_model v0.6.3 // indirect
	github.com/prometheus/common v0.72.0 // indirect
	github.com/prometheus/procfs v0.22.0 // indirect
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
	google.golang.org/protobuf v1.36.12 // indirect
)

replace (
	github.com/wiresocket-go/stack/batchio => ../batchio
	github.com/wiresocket-go/stack/channel => ../channel
	github.com/wiresocket-go/stack/crypto => ../crypto
	github.com/wiresocket-go/stack/fec => ../fec
	github.com/wiresocket-go/stack/handshake => ../handshake
	github.com/wiresocket-go/stack/reliability => ../reliability
	github.com/wiresocket-go/stack/transport => ../transport
	github.com/wiresocket-go/stack/wire => ../wire
	github.com/wiresocket-go/stack/wiresocket => ../wiresocket
)
