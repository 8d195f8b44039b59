package wiresocket_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

const allowedText = "# staff\n" + alicePublicHex + " # laptop\n\n" + bobPublicHex + "\n"

func TestAllowListTakesFilesAsSaved(t *testing.T) {
	for form, text := range savedForms(allowedText) {
		list, err := wiresocket.ReadAllowListFrom(strings.NewReader(text), "a")
		require.NoError(t, err, form)
		require.Equal(t, 2, list.Len(), form)
		require.True(t, list.Authorize(t.Context(), publicFromHex(t, alicePublicHex)), form)
		require.True(t, list.Authorize(t.Context(), publicFromHex(t, bobPublicHex)), form)
		require.False(t, list.Authorize(t.Context(), wiresocket.PublicKey{9}), form)
	}
}

func TestAllowListNamesABadLine(t *testing.T) {
	for _, bad := range []string{alicePrivateHex[1:], alicePrivateHex + " laptop", strings.Repeat("0", 64)} {
		for form, text := range savedForms(allowedText + bad + "\n") {
			list, err := wiresocket.ReadAllowListFrom(strings.NewReader(text), "a")
			require.ErrorContains(t, err, "a:5: ", form)
			require.NotContains(t, strings.ToLower(err.Error()), bad[8:16], form)
			require.False(t, list.Authorize(t.Context(), publicFromHex(t, alicePublicHex)), form)
		}
	}
}

func TestAllowListCanonicalisesKeys(t *testing.T) {
	key := publicFromHex(t, alicePublicHex)
	alias := key
	alias[31] |= 0x80
	require.True(t, wiresocket.NewAllowList(key).Authorize(t.Context(), alias))
	require.True(t, wiresocket.NewAllowList(alias).Authorize(t.Context(), key))
	require.Equal(t, 1, wiresocket.NewAllowList(key, alias).Len())
}

func TestEmptyAllowListAdmitsNobody(t *testing.T) {
	path := filepath.Join(t.TempDir(), "allowed.txt")
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	list, err := wiresocket.ReadAllowList(path)
	require.NoError(t, err)
	cfg := wiresocket.ServerConfig{Authorize: list.Authorize}
	require.False(t, cfg.Authorize(t.Context(), publicFromHex(t, alicePublicHex)))
}

func FuzzReadAllowList(f *testing.F) {
	for _, text := range savedForms(allowedText) {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		list, err := wiresocket.ReadAllowListFrom(strings.NewReader(text), "a")
		require.Equal(t, err != nil, list == nil)
		require.LessOrEqual(t, list.Len(), len(text)/43)
	})
}
