package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A cipherFlag is a flag that says how to choose the cipher.
type cipherFlag wiresocket.CipherMode

var cipherNames = []string{wiresocket.CipherAuto: "auto", wiresocket.CipherChaCha20Poly1305: "chacha", wiresocket.CipherAES256GCM: "aes"}

func (c *cipherFlag) String() string { return cipherNames[*c] }
func (c *cipherFlag) Type() string   { return "string" }

func (c *cipherFlag) Set(text string) error {
	mode := slices.Index(cipherNames, text)
	if mode < 0 {
		return errors.New("it must be auto, chacha or aes")
	}
	*c = cipherFlag(mode)
	return nil
}

func (o *options) addCipherFlags(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&o.aes, "aes", false, "offer AES-256-GCM even without hardware for it")
	cmd.Flags().Var(&o.cipher, "cipher", "use only the cipher `NAME`, chacha or aes; auto takes aes if both ends have it in hardware")
	names := cobra.FixedCompletions(cipherNames, cobra.ShellCompDirectiveNoFileComp)
	_ = cmd.RegisterFlagCompletionFunc("cipher", names) // it fails only for a flag that does not exist
}
