module github.com/wiresocket-go/stack/examples/serial

go 1.26.0

require (
	github.com/stretchr/testify v1.12.1
	github.com/wiresocket-go/stack/channel v0.1.0
	github.com/wiresocket-go/stack/wire v0.1.0
)

require (
	github.com/wiresocket-go/stack/reliability v0.1.0 // indirect
	go.yaml.in/yaml/v3 v3.0.5 // indirect
)

replace (
	github.com/wiresocket-go/stack/channel => ../../channel
	github.com/wiresocket-go/stack/reliability => ../../reliability
	github.com/wiresocket-go/stack/wire => ../../wire
)
