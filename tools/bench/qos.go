package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
)

const (
	scanThreads = 4
	// Each thread of a scan has scanMegabytes of its own, and the small reader smallMegabytes:
	// twice the cache, which starts empty.
	scanMegabytes, smallMegabytes = 256, 512
)

// job is some processes of fio's, on a partition of their own.
type job struct {
	partition string
	options   []string
}

func scanJob(threads int) job {
	each := scanThreads * scanMegabytes / threads
	return job{"scan", []string{"--rw=read", "--bs=1M", fmt.Sprint("--numjobs=", threads), fmt.Sprintf("--size=%dM", each), fmt.Sprintf("--offset_increment=%dM", each)}}
}

var smallJob = job{"small", []string{"--rw=randread", "--bs=4k", "--norandommap"}}

// fio runs jobs side by side on a new mount, and returns the bytes a second of each.
func (b *bench) fio(isOn bool, jobs ...job) (rates []float64, err error) {
	b.options = map[bool]string{false: "qos=off"}[isOn]
	command := []string{"fio", "--output-format=json", "--direct=1", "--time_based", "--group_reporting", "--readonly", "--runtime=500ms"}
	if b.device != "" {
		command = append(command, "--ramp_time=1", "--runtime=4")
	}
	for _, j := range jobs {
		command = slices.Concat(command, []string{"--name=" + j.partition, "--new_group", "--filename=" + filepath.Join(b.mountPoint, j.partition, "data")}, j.options)
	}
	var output bytes.Buffer
	if err = b.chill(); err == nil {
		err = outputOf(command...)(&output)
	}
	var report struct {
		Jobs []struct {
			Read struct {
				Rate float64 `json:"bw_bytes"`
			}
		}
	}
	if err != nil || json.Unmarshal(output.Bytes(), &report) != nil || len(report.Jobs) != len(jobs) {
		return nil, errors.Join(err, fmt.Errorf("fio said: %.500s", &output))
	}
	for _, j := range report.Jobs {
		rates = append(rates, j.Read.Rate)
	}
	return rates, nil
}

// withAndWithout returns each job's median rate with QoS, and then with qos=off.
func (b *bench) withAndWithout(jobs ...job) (medians [2][]float64, err error) {
	measured := [2][][]float64{make([][]float64, len(jobs)), make([][]float64, len(jobs))}
	for round := range 2 * b.rounds {
		side := (round + round/2) % 2 // each goes first in turn
		rates, err := b.fio(side == 0, jobs...)
		if err != nil {
			return medians, err
		}
		for j, rate := range rates {
			measured[side][j] = append(measured[side][j], rate)
		}
	}
	for side := range measured {
		for _, rates := range measured[side] {
			medians[side] = append(medians[side], slices.Sorted(slices.Values(rates))[b.rounds/2])
		}
	}
	return medians, nil
}

func (j job) spell(rate float64) string {
	if j.partition == smallJob.partition {
		return fmt.Sprintf("%.1f a second", rate/4096)
	}
	return fmt.Sprintf("%.1f MB/s", rate/1e6)
}

// qos has stores of its own.
func (b *bench) qos() (results []result, err error) {
	for _, disk := range []struct{ name, device string }{{"disk model", "model:cheetah"}, {"real disk", ""}} {
		own := &bench{program: b.program, directory: filepath.Join(b.directory, "qos"), rounds: b.rounds, row: b.row, device: disk.device}
		if disk.device == "" { // which varies by a tenth from one mount to the next
			own.rounds *= 7
		}
		more, err := own.sharings(disk.name)
		if err = errors.Join(err, own.cleanUp(), os.Remove(own.directory)); err != nil {
			return nil, err
		}
		results, b.peakBytes = append(results, more...), max(b.peakBytes, own.peakBytes)
	}
	return results, nil
}

func (b *bench) sharings(disk string) (results []result, err error) {
	err = b.format()
	for _, file := range []struct {
		partition string
		megabytes int
	}{{"scan", scanThreads * scanMegabytes}, {"small", smallMegabytes}} {
		if directory := filepath.Join(b.mountPoint, file.partition); err == nil {
			err = errors.Join(os.Mkdir(directory, 0o755), execute("dd", "if=/dev/urandom", "of="+directory+"/data", "bs=1M", fmt.Sprint("count=", file.megabytes), "iflag=fullblock", "status=none"))
		}
	}
	for _, threads := range []int{scanThreads, 1} {
		scan, work := scanJob(threads), fmt.Sprintf("Random 4 KiB reads beside a scan in %d, %s", threads, disk)
		if !b.wants(work) {
			continue
		}
		log.Print("timing: ", work)
		rates, failure := b.withAndWithout(smallJob, scan)
		if err = errors.Join(err, failure); err != nil {
			return nil, err
		}
		on, off := rates[0], rates[1]
		gain := result{work: work, ours: smallJob.spell(on[0]), peer: "qos=off", theirs: smallJob.spell(off[0]), ratio: on[0] / off[0], unit: "as many"}
		kept := result{work: work + ": the scan", ours: scan.spell(on[1]), peer: "qos=off", theirs: scan.spell(off[1]), ratio: on[1] / off[1], unit: "the speed"}
		if b.device != "" && threads == scanThreads {
			gain.must, gain.goal, kept.must, kept.goal = 5, 10, 0.65, 0.8
		}
		results = append(results, gain, kept)
	}
	for i, j := range []job{scanJob(1), smallJob} {
		work := fmt.Sprintf("%s alone, %s", [...]string{"A scan", "Random 4 KiB reads"}[i], disk)
		if !b.wants(work) {
			continue
		}
		log.Print("timing: ", work)
		rates, err := b.withAndWithout(j)
		if err != nil {
			return nil, err
		}
		on, off := rates[0][0], rates[1][0]
		results = append(results, result{work: work, ours: j.spell(on), peer: "qos=off", theirs: j.spell(off), ratio: on / off, unit: "the speed", must: 0.97, goal: 0.99})
	}
	return results, nil
}
