/** Reads the length and the last item, so that the whole value must have arrived. */
export default (value) => `${value.length} ${JSON.stringify(value.at(-1))}`;
