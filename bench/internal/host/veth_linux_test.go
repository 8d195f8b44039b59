package host

import (
	"net"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestANamespaceThatIsInUseIsRefused(t *testing.T) {
	require.NoError(t, checkUnused([]net.Interface{{Name: "lo", Flags: net.FlagLoopback}, {Name: farDevice}}))
	require.ErrorContains(t, checkUnused([]net.Interface{{Name: "sit0"}, {Name: "lo", Flags: net.FlagUp}}), "lo is up")
}
