package host

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"syscall"
)

// programs holds what Start has started.
var programs struct {
	sync.Mutex
	running []*exec.Cmd
}

// Start starts a program that counts as part of this process: [CPU] includes its time, and
// it ends with [StopPrograms] or with this process.
func Start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return err
	}
	programs.Lock()
	defer programs.Unlock()
	programs.running = append(programs.running, cmd)
	return nil
}

// StopPrograms ends what [Start] has started.
func StopPrograms() {
	programs.Lock()
	defer programs.Unlock()
	for _, cmd := range programs.running {
		_ = cmd.Process.Kill() // it may have ended by itself
		_ = cmd.Wait()         // reports the signal
	}
	programs.running = nil
}

// programsCPU returns the user and system seconds of what Start has started.
func programsCPU() (seconds float64) {
	const userField = 11 // of /proc/PID/stat, counted from behind the name; system time follows
	programs.Lock()
	defer programs.Unlock()
	for _, cmd := range programs.running {
		stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", cmd.Process.Pid)) // it exists until Wait
		fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
		for i := userField; i < min(userField+2, len(fields)); i++ {
			ticks, _ := strconv.ParseFloat(string(fields[i]), 64)
			seconds += ticks / 100
		}
	}
	return seconds
}
