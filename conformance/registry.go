package conformance

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// registry lists the layers in the order of a report. Each has a file of its
// own that maps its kinds to their checks.
var registry = []registeredLayer{
	{"crypto", cryptoKinds},
	{"wire", wireKinds},
	{"handshake", handshakeKinds},
	{"transport", transportKinds},
	{"reliability", reliabilityKinds},
	{"channel", channelKinds},
	{"batchio", batchioKinds},
	{"ticket", ticketKinds},
	{"netcode", netcodeKinds},
	{"dilation", dilationKinds},
	{"tomtp", tomtpKinds},
	{"iwp", iwpKinds},
}

type registeredLayer struct {
	name  string
	kinds map[string]check
}

// check runs one case.
type check func(object) error

// kind makes a check of a function whose argument declares the case's fields.
func kind[T any](run func(T) error) check {
	return func(o object) error {
		fields, err := decode[T](o)
		if err != nil {
			return err
		}
		return run(fields)
	}
}

// layerRank returns a layer's place in the registry; unknown ones come last.
func layerRank(name string) int {
	if i := slices.IndexFunc(registry, func(l registeredLayer) bool { return l.name == name }); i >= 0 {
		return i
	}
	return len(registry)
}

func findCheck(layerName, kindName string) (check, error) {
	i := layerRank(layerName)
	if i == len(registry) {
		var names []string
		for _, l := range registry {
			names = append(names, l.name)
		}
		return nil, fmt.Errorf("unknown layer %q (known: %s)", layerName, strings.Join(names, ", "))
	}
	kinds := registry[i].kinds
	run, ok := kinds[kindName]
	if !ok {
		return nil, fmt.Errorf("unknown kind %q for layer %s (known: %s)",
			kindName, layerName, strings.Join(slices.Sorted(maps.Keys(kinds)), ", "))
	}
	return run, nil
}
