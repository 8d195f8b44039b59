module github.com/wiresocket-go/stack/batchio

go 1.26.0

require github.com/stretchr/testify v1.12.1

require go.uber.org/goleak v1.3.0

require (
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	golang.org/x/net v0.64.0
	golang.org/x/sys v0.50.0
)
