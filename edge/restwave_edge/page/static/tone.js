// The tone that ends a session, made here so that it needs no file.

let audio = null;

// A browser lets a page make sound only after a click or a key press.
export function allowSound() {
  audio ??= new AudioContext();
  audio.resume();
}

export function playTone() {
  if (!audio) return;
  [523.25, 659.25, 783.99].forEach((hz, index) => {
    const start = audio.currentTime + 0.35 * index;
    const note = new OscillatorNode(audio, { frequency: hz });
    const volume = new GainNode(audio, { gain: 0 });
    volume.gain.setValueAtTime(0, start);
    volume.gain.linearRampToValueAtTime(0.25, start + 0.05);
    volume.gain.exponentialRampToValueAtTime(0.001, start + 2);
    note.connect(volume).connect(audio.destination);
    note.start(start);
    note.stop(start + 2);
  });
}
