package main

import (
	"cmp"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/decode"
)

func decodeCommand() *cobra.Command {
	var d decoding
	cmd := &cobra.Command{
		Use:   "decode FILE",
		Short: "Print the packets of a capture or a hex dump",
		Long: `Print the packets of a pcap, a pcapng or a hex dump, which may be gzipped. FILE is -
for standard input. With the key log of either end, also print the frames inside them.
A line that starts with ! says why a packet is malformed or does not open.`,
		Example: `  wiresocket decode capture.pcap --keylog keys.log
  tcpdump -i any -U -w - udp port 9000 | wiresocket decode -
  xxd packet.bin | wiresocket decode - --json`,
		Args: arguments(1, 1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if namesStdin(args) && d.keyLogFile == "-" {
				return usagef("FILE and --keylog cannot both be standard input")
			}
			summary, err := interruptibly(cmd.Context(), func() (decode.Summary, error) { return d.run(cmd, args[0]) })
			if err != nil {
				return err
			}
			text := fmt.Sprintf("%d packets, %d opened, %d with a problem; %d records of other traffic",
				summary.Packets, summary.Opened, summary.Problems, summary.Skipped)
			return d.report(cmd.OutOrStdout(), map[string]decode.Summary{"summary": summary}, text)
		}),
	}
	cmd.Flags().Var(&d.keyLogFile, "keylog", "open packets with the session keys in `FILE`")
	cmd.Flags().Uint16Var(&d.port, "port", 0, "print all UDP from or to `PORT`, and no other (default: what looks like Wiresocket)")
	cmd.Flags().BoolVar(&d.json, "json", false, "print a line of JSON for each packet, and one for the summary")
	return cmd
}

type decoding struct {
	options
	port uint16
}

func (d *decoding) run(cmd *cobra.Command, path string) (decode.Summary, error) {
	opts := decode.Options{Port: d.port}
	if d.keyLogFile != "" {
		var err error
		opts.Keys, err = readFrom(cmd, string(d.keyLogFile), decode.ReadKeyLog)
		if err != nil {
			return decode.Summary{}, fmt.Errorf("--keylog: %w", err)
		}
	}
	var unwritten error
	summary, err := readFrom(cmd, path, func(r io.Reader) (decode.Summary, error) {
		return decode.Read(r, opts, func(p *decode.Packet) error {
			unwritten = d.report(cmd.OutOrStdout(), p, p.String())
			return unwritten
		})
	})
	return summary, cmp.Or(unwritten, err)
}

// readFrom calls read with a file, or with standard input for "-". An error names the file.
func readFrom[T any](cmd *cobra.Command, path string, read func(io.Reader) (T, error)) (result T, err error) {
	if path == "-" {
		result, err = read(cmd.InOrStdin())
		return result, fileError("read", stdinName, err)
	}
	f, err := os.Open(path)
	if err != nil {
		return result, fileError("read", path, err)
	}
	defer f.Close() //nolint:errcheck // it was only read
	result, err = read(f)
	return result, fileError("read", path, err)
}
