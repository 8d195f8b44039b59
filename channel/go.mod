module github.com/wiresocket-go/stack/channel

go 1.26.0

require (
	github.com/stretchr/testify v1.12.1
	github.com/wiresocket-go/stack/reliability v0.1.0
	github.com/wiresocket-go/stack/wire v0.1.0
	pgregory.net/rapid v1.3.0
)

require go.yaml.in/yaml/v3 v3.0.5 // indirect

replace (
	github.com/wiresocket-go/stack/reliability => ../reliability
	github.com/wiresocket-go/stack/wire => ../wire
)
